import type { Command } from 'commander';
import type { Administration, BundleSummary } from '../api/administration.js';
import { absoluteSource } from '../runtime/sources.js';
import { connect } from './client.js';
import { homeOf, homeOption } from './home.js';
import { print, printError, printJson, table } from './output.js';

interface Options {
  readonly home?: string;
  readonly json?: boolean;
  readonly dryRun?: boolean;
}

interface Operation<T> {
  readonly usage: string;
  readonly summary: string;
  readonly example: string;
  call(runtime: Administration, words: string[], options: Options): Promise<T>;
  describe(result: T, options: Options): string;
  /** The parts that failed, of an operation that can succeed in part. */
  failures?(result: T): string[];
}

const label = ({ symbolicName, version, id }: BundleSummary): string =>
  `${symbolicName} ${version} (bundle ${id})`;
const stateLine = (bundle: BundleSummary): string => `${label(bundle)} is ${bundle.state.toLowerCase()}.`;

const STATE_CHANGES = {
  start: 'start a bundle, now and at later starts',
  stop: 'stop a bundle, and keep it stopped',
  uninstall: 'remove a bundle and its data; its importers wait for another exporter',
  rollback: 'bring back the revision that a bundle had before',
} as const;

/** The commands that act on the bundles of a running runtime. */
export function addBundleCommands(program: Command): void {
  add(program, {
    usage: 'list',
    summary: 'list the bundles',
    example: 'list --json',
    call: (runtime) => runtime.list(),
    describe: (bundles) =>
      table(
        ['ID', 'STATE', 'NAME', 'VERSION'],
        bundles.map((one) => [String(one.id), one.state, one.symbolicName, one.version]),
      ),
  });
  add(program, {
    usage: 'why <bundle>',
    summary: 'say why a bundle, or a part of it, is not running',
    example: 'why shop.cart',
    call: (runtime, [bundle]) => runtime.why(bundle!),
    describe: ({ text }) => text,
  });
  add(program, {
    usage: 'install <source...>',
    summary: 'install and start archives, folders or URLs',
    example: 'install cart.jar api.tgz',
    call: (runtime, sources) => runtime.install(sources.map((source) => absoluteSource(source))),
    describe: (results) =>
      results
        .flatMap(({ bundle, waiting }) => {
          if (!bundle) return [];
          return waiting === undefined
            ? stateLine(bundle)
            : `${label(bundle)} is installed, and waits.\n${waiting}`;
        })
        .join('\n'),
    failures: (results) => results.flatMap(({ error }) => error?.message ?? []),
  });
  add(program, {
    usage: 'update <bundle> <source>',
    summary: 'replace a bundle: its importers follow, or all is rolled back',
    example: 'update shop.cart cart-2.jar',
    call: (runtime, [bundle, source], { dryRun }) =>
      runtime.update(bundle!, absoluteSource(source!), { dryRun }),
    describe({ bundle, restarted }, { dryRun }) {
      const names = restarted.map(label).join(', ') || 'nothing';
      return dryRun
        ? `The update would restart ${names}.`
        : `${stateLine(bundle)} The update restarted ${names}.`;
    },
  }).option('--dry-run', 'only say what would restart');
  for (const name of Object.keys(STATE_CHANGES) as (keyof typeof STATE_CHANGES)[]) {
    add(program, {
      usage: `${name} <bundle>`,
      summary: STATE_CHANGES[name],
      example: `${name} shop.cart`,
      call: (runtime, [bundle]) => runtime[name](bundle!),
      describe: stateLine,
    });
  }
  add(program, {
    usage: 'which <bundle> <specifier>',
    summary: 'say which copy of a module a bundle gets, and why',
    example: 'which shop.cart zod',
    call: (runtime, [bundle, specifier]) => runtime.which(bundle!, specifier!),
    describe: ({ text, file }) => (file === undefined ? text : `${text}\n${file}`),
  });
  add(program, {
    usage: 'leaks',
    summary: 'list old revisions that are still in memory',
    example: 'leaks',
    call: (runtime) => runtime.leaks(),
    describe: (leaks) => leaks.map(({ text }) => text).join('\n') || 'No old revision is in memory.',
  });
}

function add<T>(program: Command, operation: Operation<T>): Command {
  const command = program
    .command(operation.usage)
    .description(operation.summary)
    .addOption(homeOption())
    .option('--json', 'print the result as JSON')
    .addHelpText('after', `\nExample:\n  keelson ${operation.example}`);
  return command.action(async () => {
    const options = command.opts<Options>();
    const result = await operation.call(connect(homeOf(options)), command.args, options);
    const text = options.json ? printJson(result) : operation.describe(result, options);
    if (text) print(text);
    for (const failure of operation.failures?.(result) ?? []) {
      printError(failure);
      process.exitCode = 1;
    }
  });
}
