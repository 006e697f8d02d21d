import { parseAddress, parseDate, parseName, parseSalary } from './input.js';

const nameOf = ({ firstName, lastName }) => `${firstName} ${lastName}`;

/** The text menu. `ask(prompt)` gives a line, or undefined at the end of the input. */
export class Menu {
  #deployer;
  #ask;
  #client;
  #options = new Map([
    ['d', ['Deploy the service', () => this.#deploy()]],
    ['u', ['Undeploy the service', () => this.#undeploy()]],
    ['a', ['Add an employee', () => this.#add(this.#service())]],
    ['l', ['List the employees', () => this.#list(this.#service())]],
    ['r', ['Remove an employee', () => this.#remove(this.#service())]],
    ['g', ['Get a salary', () => this.#getSalary(this.#service())]],
    ['s', ['Set a salary', () => this.#setSalary(this.#service())]],
    ['t', ['Toggle the hiring freeze', () => this.#toggleFreeze(this.#service())]],
    ['p', ['Print the status', () => this.#status(this.#service())]],
    ['m', ['Show this menu', () => this.#help()]],
    ['q', ['Quit']],
  ]);

  /** `deployer` has `deploy()`, `undeploy()` and `connect()`, which gives a client. */
  constructor(deployer, ask) {
    this.#deployer = deployer;
    this.#ask = ask;
  }

  async run() {
    console.log(this.#help());
    for (;;) {
      const choice = (await this.#ask('> '))?.trim() ?? 'q';
      if (choice === 'q') return;
      try {
        const [, action] = this.#options.get(choice) ?? [];
        if (!action) throw new Error(`There is no option ${JSON.stringify(choice)}. Enter m for the menu.`);
        console.log(await action());
      } catch (error) {
        console.log(`Error: ${error.message}`);
      }
    }
  }

  #help() {
    return Array.from(this.#options, ([key, [label]]) => `${key}) ${label}`).join('\n');
  }

  #service() {
    if (!this.#client) throw new Error('Deploy the service first.');
    return this.#client;
  }

  async #read(prompt, parse) {
    return parse((await this.#ask(`${prompt}: `)) ?? '');
  }

  async #deploy() {
    await this.#deployer.deploy();
    this.#client ??= this.#deployer.connect();
    return 'Deployed.';
  }

  async #undeploy() {
    return (await this.#deployer.undeploy()) ? 'Undeployed.' : 'It is not deployed.';
  }

  async #add(service) {
    const employee = {
      ...(await this.#read('Name (first last)', parseName)),
      address: await this.#read('Address (number,street,city)', parseAddress),
      birthDate: await this.#read('Date of birth (dd/MM/yyyy)', parseDate),
    };
    if (await service.call('addEmployee', employee)) return `Added ${nameOf(employee)}.`;
    return `Not added: ${(await service.get('hiringFreeze')) ? 'hiring is frozen' : 'already employed'}.`;
  }

  async #list(service) {
    const lines = (await service.call('getEmployees')).map((employee) => {
      const { number, street, city } = employee.address;
      return `${nameOf(employee)}, ${number} ${street}, ${city}, born ${employee.birthDate.toLocaleDateString('en-GB')}`;
    });
    return lines.join('\n') || 'No employees.';
  }

  async #choose(service) {
    const name = await this.#read('Name (first last)', parseName);
    const employee = await service.call('getEmployee', name.firstName, name.lastName);
    if (!employee) throw new Error(`${nameOf(name)} is not employed.`);
    return employee;
  }

  async #remove(service) {
    const employee = await this.#choose(service);
    await service.call('removeEmployee', employee);
    return `Removed ${nameOf(employee)}.`;
  }

  async #getSalary(service, known) {
    const employee = known ?? (await this.#choose(service));
    return `${nameOf(employee)} earns ${await service.call('getSalary', employee)}.`;
  }

  async #setSalary(service) {
    const employee = await this.#choose(service);
    await service.call('setSalary', employee, await this.#read('Salary', parseSalary));
    return this.#getSalary(service, employee);
  }

  async #toggleFreeze(service) {
    const frozen = !(await service.get('hiringFreeze'));
    await service.set('hiringFreeze', frozen);
    return `Hiring is ${frozen ? 'frozen' : 'open'}.`;
  }

  async #status(service) {
    const { length } = await service.call('getEmployees');
    const strategy = (await service.get('salaryStrategy'))?.constructor.name ?? 'none';
    return `Employees: ${length}. Hiring freeze: ${await service.get('hiringFreeze')}. Salary strategy: ${strategy}.`;
  }
}
