import type { Command } from 'commander';
import type { BundleDetails, BundleRow } from '../../api/administration.js';
import { KeelsonError } from '../../model/errors.js';
import { add, declare, label, parseCount } from '../operation.js';
import { table } from '../output.js';
import { serviceTable, wireTable } from '../query-commands.js';
import { showLog } from '../runtime-commands.js';

interface ListFlags {
  readonly l?: boolean;
  readonly s?: boolean;
  readonly u?: boolean;
}

/** The commands that Gogo has under other names, or that the command line lacks. */
export function addGogoCommands(program: Command): void {
  add<BundleRow[], ListFlags>(program, {
    usage: 'lb [text]',
    summary: 'list the bundles, or those with this text in a name',
    example: 'lb -s shop',
    call: async (runtime, [text = '']) =>
      (await runtime.bundles()).filter(({ name, symbolicName }) =>
        `${name}\n${symbolicName}`.toLowerCase().includes(text.toLowerCase()),
      ),
    describe(bundles, { l, s, u }) {
      const other = s ? 'symbolicName' : 'name';
      const field = l || u ? 'location' : other;
      return table(
        ['ID', 'STATE', 'LEVEL', field === 'location' ? 'LOCATION' : 'NAME', 'VERSION'],
        bundles.map((one) => [String(one.id), one.state, String(one.startLevel), one[field], one.version]),
      );
    },
  })
    .option('-l', 'show locations')
    .option('-s', 'show symbolic names')
    .option('-u', 'the same as -l');
  add(program, {
    usage: 'resolve [bundle...]',
    summary: 'resolve these bundles, or all',
    example: 'resolve shop.cart',
    call: (runtime, bundles) => runtime.resolve(bundles.length > 0 ? bundles : undefined),
    describe: (left) => (left.length > 0 ? '' : 'They are resolved.'),
    failures: (left) => left.map((one) => `${label(one)} cannot resolve. Ask "why ${one.id}".`),
  });
  add(program, {
    usage: 'inspect <cap|req> <namespace> <bundle>',
    summary: 'show what a bundle provides or requires; the namespace may be "service" or *',
    example: 'inspect req osgi.wiring.package shop.cart',
    call: async (runtime, [direction, namespace, bundle]) =>
      inspect(direction!, namespace!, await runtime.bundle(bundle!)),
    describe({ services, exports, ...wires }) {
      const unused = exports.map(({ name, version }) => [name, version]);
      const tables = [
        wireTable(wires),
        unused.length > 0 && table(['UNUSED EXPORT', 'VERSION'], unused),
        services.length > 0 && serviceTable(services),
      ];
      return tables.filter(Boolean).join('\n\n') || 'There is nothing in that namespace.';
    },
  });
  add(program, {
    usage: 'frameworklevel [level]',
    summary: "show or set the framework's start level",
    example: 'frameworklevel 3',
    async call(runtime, [level]) {
      if (level !== undefined) await runtime.setStartLevel(parseCount(level));
      return { startLevel: (await runtime.status()).startLevel };
    },
    describe: ({ startLevel }) => `The framework's start level is ${startLevel}.`,
  });
  add<BundleRow, { setlevel?: number }>(program, {
    usage: 'bundlelevel <bundle>',
    summary: "show or set a bundle's start level",
    example: 'bundlelevel -s 3 shop.cart',
    async call(runtime, [bundle], { setlevel }) {
      if (setlevel !== undefined) await runtime.setStartLevel(setlevel, bundle);
      return runtime.bundle(bundle!);
    },
    describe: (bundle) => `${label(bundle)} has the start level ${bundle.startLevel}.`,
  }).option('-s, --setlevel <level>', 'the new level', parseCount);
  const log: Command = declare(program, {
    usage: 'log [count] [level]',
    summary: 'show the newest log entries',
    example: 'log 20 warn',
  }).action(() => {
    const count = log.args.find((word) => /^\d+$/.test(word));
    const level = (log.args.find((word) => word !== count)?.toLowerCase() ?? 'debug') as 'debug';
    return showLog(log, undefined, { ...log.opts(), lines: parseCount(count ?? '100'), level });
  });
}

function inspect(direction: string, namespace: string, bundle: BundleDetails) {
  const provides = 'capability'.startsWith(direction);
  if (direction === '' || (!provides && !'requirement'.startsWith(direction)))
    throw new KeelsonError('ARGUMENT_INVALID', 'Write "inspect cap" or "inspect req".');
  const covers = (name: string): boolean =>
    namespace.endsWith('*')
      ? name.startsWith(namespace.slice(0, -1))
      : name === namespace || name === `osgi.wiring.${namespace}`;
  const only = <T extends { namespace: string }>(isWanted: boolean, rows: readonly T[]): T[] =>
    isWanted ? rows.filter((row) => covers(row.namespace)) : [];
  const services = provides ? bundle.registeredServices : bundle.servicesInUse;
  const providedWires = only(provides, bundle.providedWires);
  const exports = provides && covers('osgi.wiring.package') ? bundle.exports : [];
  return {
    providedWires,
    requiredWires: only(!provides, bundle.requiredWires),
    unwired: only(!provides, bundle.unwired),
    exports: exports.filter(({ name }) => !providedWires.some((wire) => wire.name === name)),
    services: covers('service') ? services : [],
  };
}
