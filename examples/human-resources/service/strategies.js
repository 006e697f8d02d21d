/** Raises a salary to the subclass's `floorFor(employee)`, and then keeps it within bounds. */
class SalaryStrategy {
  minSalary = 5000;
  maxSalary = 100_000;

  checkSalary(employee, salary) {
    return Math.min(Math.max(salary, this.floorFor(employee), this.minSalary), this.maxSalary);
  }
}

export class AgeBasedSalaryStrategy extends SalaryStrategy {
  floorFor({ birthDate }, today = new Date()) {
    if (birthDate > today) throw new RangeError('The date of birth is in the future.');
    const birthday = new Date(today.getFullYear(), birthDate.getMonth(), birthDate.getDate());
    const age = today.getFullYear() - birthDate.getFullYear() - (today < birthday ? 1 : 0);
    if (age >= 21 && age < 30) return 25_000;
    return age >= 30 && age < 50 ? 50_000 : 0;
  }
}

const FLOORS = new Map(
  Object.entries({ london: 50_000, manchester: 40_000, glasgow: 30_000, belfast: 20_000 }),
);

export class LocationBasedSalaryStrategy extends SalaryStrategy {
  floorFor({ address }) {
    return FLOORS.get(address.city.toLowerCase()) ?? 0;
  }
}
