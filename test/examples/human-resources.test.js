import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { AgeBasedSalaryStrategy } from '../../examples/human-resources/service/index.js';
import { tempFolder } from '../support/folders.js';

const EXAMPLE = fileURLToPath(new URL('../../examples/human-resources', import.meta.url));
const YEAR = new Date().getFullYear() - 35;
const ADD = ['a', 'Pat Doe', '1,High Street,Glasgow', `29/01/${YEAR}`];

/** Runs the menu. `enter` types some lines and gives the one line of the answer. */
async function openMenu(t, args, env) {
  const child = spawn(process.execPath, [path.join(EXAMPLE, 'main.js'), ...args], {
    env: { ...process.env, ...env },
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  t.teardown(() => child.kill());
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  for (let line = ''; line !== undefined && line !== 'q) Quit';) line = (await lines.next()).value;
  return {
    async enter(...input) {
      child.stdin.write(`${input.join('\n')}\n`);
      return (await lines.next()).value;
    },
    async quit() {
      child.stdin.write('q\n');
      return (await once(child, 'exit'))[0];
    },
  };
}

test('plain: every option works, and the client keeps its first reference', async (t) => {
  const { enter, quit } = await openMenu(t, []);
  for (const [input, answer] of [
    [['l'], 'Error: Deploy the service first.'],
    [['x'], 'Error: There is no option "x". Enter m for the menu.'],
    [['d'], 'Deployed.'],
    [ADD, 'Added Pat Doe.'],
    [ADD.with(3, '30/02/2000'), 'Error: Expected a date as dd/MM/yyyy.'],
    [['l'], `Pat Doe, 1 High Street, Glasgow, born 29/01/${YEAR}`],
    [['g', 'Pat Doe'], 'Pat Doe earns 10000.'],
    [['s', 'Pat Doe', '20000'], 'Pat Doe earns 50000.'],
    [['s', 'Pat Doe', '90000'], 'Pat Doe earns 80000.'],
    [['g', 'No Body'], 'Error: No Body is not employed.'],
    [['t'], 'Hiring is frozen.'],
    [ADD.with(1, 'Sam Doe'), 'Not added: hiring is frozen.'],
    [['p'], 'Employees: 1. Hiring freeze: true. Salary strategy: AgeBasedSalaryStrategy.'],
    [['u'], 'Undeployed.'],
    [['p'], 'Employees: 1. Hiring freeze: true. Salary strategy: none.'],
    [['r', 'Pat Doe'], 'Removed Pat Doe.'],
    [['l'], 'No employees.'],
  ]) {
    t.is(await enter(...input), answer);
  }
  t.is(await quit(), 0);
});

test('bus: the client follows a redeployment', async (t) => {
  const { enter, quit } = await openMenu(t, ['bus']);
  await enter('d');
  t.is(await enter(...ADD), 'Added Pat Doe.');
  t.is(await enter('t'), 'Hiring is frozen.');
  await enter('u');
  t.is(await enter('l'), 'Error: No bean is named "HRService".');
  await enter('d');
  t.is(await enter('p'), 'Employees: 0. Hiring freeze: false. Salary strategy: AgeBasedSalaryStrategy.');
  t.is(await quit(), 0);
});

test('isolated: the classes come from a loader bean, afresh at each deployment', async (t) => {
  const folder = tempFolder();
  cpSync(path.join(EXAMPLE, 'service'), folder, { recursive: true });
  const { enter, quit } = await openMenu(t, ['isolated', 'bus'], { HR_SERVICE: folder });
  const lowestSalary = async () => {
    t.is(await enter('d'), 'Deployed.');
    await enter(...ADD);
    return enter('s', 'Pat Doe', '1');
  };
  t.is(await lowestSalary(), 'Pat Doe earns 30000.');
  await enter('u');
  const file = path.join(folder, 'strategies.js');
  writeFileSync(file, readFileSync(file, 'utf8').replace('glasgow: 30_000', 'glasgow: 33_000'));
  t.is(await lowestSalary(), 'Pat Doe earns 33000.');
  t.is(await quit(), 0);
});

test('audit: each construction opens a log of calls, arguments and results', async (t) => {
  const folder = tempFolder();
  const { enter, quit } = await openMenu(t, ['audit'], { HR_AUDIT: folder });
  for (const input of [['d'], ADD, ['g', 'Pat Doe']]) await enter(...input);
  const [log] = readdirSync(folder);
  const calls = readFileSync(path.join(folder, log), 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  t.like(calls, [
    { method: 'addEmployee', args: [{ lastName: 'Doe' }], result: true },
    { method: 'getEmployee', args: ['Pat', 'Doe'] },
    { method: 'getSalary', result: 10_000 },
  ]);
  for (const input of ['u', 'd']) await enter(input);
  t.is(readdirSync(folder).length, 2);
  t.is(await quit(), 0);
});

test('an age counts from the birthday', (t) => {
  const floor = (...today) =>
    new AgeBasedSalaryStrategy().floorFor({ birthDate: new Date(2000, 5, 15) }, new Date(...today));
  t.deepEqual(
    [floor(2021, 5, 14), floor(2021, 5, 15), floor(2030, 5, 15), floor(2050, 5, 15)],
    [0, 25_000, 50_000, 0],
  );
  t.throws(() => floor(1999, 0), { message: /in the future/ });
});
