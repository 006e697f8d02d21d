import type { JSX } from 'preact';
import type { BundleRow, BundleSummary } from 'keelson/api';
import { runtime } from '../api.js';
import { count, matches } from '../format.js';
import { useQuery, useSession } from '../live.js';
import { Action } from '../parts/feedback.js';
import { BundleBadge, BundleLink, Choice, Loaded, Page, Search } from '../parts/layout.js';
import { Table, type Column } from '../parts/table.js';
import { UploadButton } from '../parts/upload.js';
import { useParameter } from '../router.js';

const VIEWS: Record<string, [label: string, includes: (bundle: BundleRow) => boolean]> = {
  all: ['All bundles', () => true],
  application: ['Application', ({ standard }) => !standard],
  standard: ['Standard', ({ standard }) => standard],
  trouble: ['In trouble', ({ condition }) => condition !== 'running' && condition !== 'stopped'],
  stopped: ['Stopped', ({ condition }) => condition === 'stopped'],
};
const URGENCY = ['failed', 'waiting', 'degraded', 'stopped', 'running'];
const CONSOLE_NEEDS = ['keelson.console', 'keelson.http', 'keelson.users'];

const COLUMNS: Column<BundleRow>[] = [
  { title: 'Id', kind: 'minor', cell: ({ id }) => id, sortBy: ({ id }) => id },
  {
    title: 'Name',
    cell: (bundle) => (
      <>
        <BundleLink bundle={bundle} />{' '}
        {bundle.name !== bundle.symbolicName && <bdi class="muted aside">{bundle.name}</bdi>}
      </>
    ),
    sortBy: ({ symbolicName }) => symbolicName,
  },
  { title: 'Version', kind: 'minor', cell: ({ version }) => version, sortBy: ({ version }) => version },
  {
    title: 'State',
    kind: 'tight',
    cell: (bundle) => <BundleBadge bundle={bundle} />,
    sortBy: ({ condition }) => URGENCY.indexOf(condition),
  },
];
const ACTIONS: Column<BundleRow> = {
  title: 'Action',
  kind: 'tight',
  cell: (bundle) => <StartOrStop bundle={bundle} />,
};

export const stateLine = ({ symbolicName, version, state }: BundleSummary): string =>
  `${symbolicName} ${version} is ${state.toLowerCase()}.`;
export const refreshLine = (restarted: readonly BundleSummary[]): string =>
  `The refresh restarted ${count(restarted.length, 'bundle')}.`;

export function BundlesPage(): JSX.Element {
  const query = useQuery(() => runtime.bundles());
  const [search, setSearch] = useParameter('q');
  const [view, setView] = useParameter('show', 'all');
  const { admin } = useSession();
  const [, includes] = Object.hasOwn(VIEWS, view) ? VIEWS[view]! : VIEWS.all!;
  const isWanted = (one: BundleRow): boolean =>
    includes(one) &&
    matches(search, one.id, one.symbolicName, one.name, one.version, one.state, one.condition);
  // What is in trouble comes first, then the application, and Keelson's own last.
  const rank = (one: BundleRow): number =>
    Math.min(URGENCY.indexOf(one.condition), 3) * 2 + Number(one.standard);
  const tools = (
    <>
      <Action label="Refresh packages" run={async () => refreshLine(await runtime.refresh())} />
      <UploadButton label="Install or update…" />
    </>
  );
  return (
    <Page
      title="Bundles"
      lead={admin && 'Drop archives anywhere on the console to install or update them.'}
      tools={tools}
    >
      <div class="row">
        <Search label="Search bundles" value={search} onChange={setSearch} />
        <Choice
          label="Show"
          value={view}
          options={Object.fromEntries(Object.entries(VIEWS).map(([key, [label]]) => [key, label]))}
          onChange={setView}
        />
      </div>
      <Loaded query={query}>
        {(bundles) => (
          <Table
            label="Bundles"
            columns={admin ? [...COLUMNS, ACTIONS] : COLUMNS}
            rows={bundles.filter(isWanted).sort((left, right) => rank(left) - rank(right))}
            keyOf={({ id }) => id}
            empty="No bundle matches."
          />
        )}
      </Loaded>
    </Page>
  );
}

export function StartOrStop({ bundle }: { bundle: BundleRow }): JSX.Element | null {
  const { id, symbolicName, condition, fragment } = bundle;
  if (id === 0 || fragment) return null;
  if (condition === 'stopped' || condition === 'failed')
    return (
      <Action label="Start" subject={symbolicName} run={async () => stateLine(await runtime.start(id))} />
    );
  const warning = CONSOLE_NEEDS.includes(symbolicName)
    ? `The console cannot work without it. To get back in, run "keelson start ${symbolicName}" on the runtime's machine.`
    : undefined;
  return (
    <Action
      label="Stop"
      subject={symbolicName}
      warning={warning}
      run={async () => stateLine(await runtime.stop(id))}
    />
  );
}
