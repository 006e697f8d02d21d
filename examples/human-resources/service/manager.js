const STARTING_SALARY = 10_000;

const identityOf = ({ firstName, lastName }) => `${firstName} ${lastName}`;

/**
 * Keeps employees, each `{ firstName, lastName, birthDate, address: { number, street, city } }`.
 * It is a plain class, which knows nothing of the kernel.
 */
export class HRManager {
  hiringFreeze = false;
  salaryStrategy = null;
  #records = new Map();

  /** False during a hiring freeze, and for somebody who is already employed. */
  addEmployee(employee) {
    if (this.hiringFreeze || this.#records.has(identityOf(employee))) return false;
    this.#records.set(identityOf(employee), { employee, salary: STARTING_SALARY });
    return true;
  }

  removeEmployee(employee) {
    return this.#records.delete(identityOf(employee));
  }

  getEmployee(firstName, lastName) {
    return this.#records.get(identityOf({ firstName, lastName }))?.employee;
  }

  getEmployees() {
    return Array.from(this.#records.values(), ({ employee }) => employee);
  }

  getSalary(employee) {
    return this.#records.get(identityOf(employee))?.salary;
  }

  /** The strategy, if there is one, has the last word. Strangers are ignored. */
  setSalary(employee, salary) {
    const record = this.#records.get(identityOf(employee));
    if (record) record.salary = this.salaryStrategy?.checkSalary(record.employee, salary) ?? salary;
  }
}
