import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { BundleRow } from 'keelson/api';
import { runtime } from '../api.js';
import { matches } from '../format.js';
import { useQuery } from '../live.js';
import { BundleBadge, BundleLink, Check, Choice, Loaded, Notice, Page, Search } from '../parts/layout.js';
import { href, useParameter } from '../router.js';
import { GraphView } from './graph-view.js';

/** More dependencies than this cannot be read, whatever the layout. */
const LIMIT = 60;
const MAX_SUGGESTIONS = 12;
const DEPTHS = { 1: 'Neighbours', 2: 'Two steps', 3: 'Three steps' };

export function GraphPage(): JSX.Element {
  const [focus] = useParameter('focus');
  const [depth, setDepth] = useParameter('depth', '1');
  const [services, setServices] = useParameter('services', 'yes');
  const [search, setSearch] = useState('');
  const bundles = useQuery(() => runtime.bundles()).data ?? [];
  const query = useQuery(async () => {
    const options = {
      focus: focus || undefined,
      depth: Number(depth),
      services: services === 'yes',
      limit: LIMIT,
    };
    const graph = await runtime.graph(options);
    return graph.nodes.length > 0 ? graph : runtime.graph({ ...options, standard: true });
  }, [focus, depth, services]);
  const focused = bundles.find(({ id, symbolicName }) => String(id) === focus || symbolicName === focus);
  const linkTo = (id: number): string =>
    href('/wiring', { focus: id, ...(depth !== '1' && { depth }), ...(services !== 'yes' && { services }) });
  const lead = focused ? (
    <>
      Around <BundleLink bundle={focused} version /> <BundleBadge bundle={focused} /> ·{' '}
      <a href={href('/wiring')}>Show all</a>
    </>
  ) : (
    'Arrows go from a bundle to what it needs, and on to who provides that. Choose a bundle to see its neighbourhood.'
  );
  return (
    <Page title="Wiring" lead={lead}>
      <div class="row">
        <Search label="Focus on a bundle" value={search} onChange={setSearch} />
        {focus && <Choice label="Reach" value={depth} options={DEPTHS} onChange={setDepth} />}
        <Check checked={services === 'yes'} onChange={(checked) => setServices(checked ? 'yes' : 'no')}>
          Services
        </Check>
      </div>
      {search.trim() && (
        <Suggestions
          bundles={bundles.filter((one) => matches(search, one.symbolicName, one.name))}
          linkTo={linkTo}
          onChosen={() => setSearch('')}
        />
      )}
      <Loaded query={query}>
        {(graph) => (
          <>
            {graph.omitted > 0 && (
              <Notice tone="plain">{`${graph.omitted} more dependencies are left out; broken and near ones come first. Focus on a bundle to see its own.`}</Notice>
            )}
            <GraphView graph={graph} focus={focused?.id} linkTo={linkTo} />
          </>
        )}
      </Loaded>
    </Page>
  );
}

function Suggestions({
  bundles,
  linkTo,
  onChosen,
}: {
  bundles: readonly BundleRow[];
  linkTo: (id: number) => string;
  onChosen: () => void;
}): JSX.Element {
  return (
    <p class="row">
      {bundles.slice(0, MAX_SUGGESTIONS).map(({ id, symbolicName, version }) => (
        <a key={id} class="chip" href={linkTo(id)} onClick={onChosen}>{`${symbolicName} ${version}`}</a>
      ))}
      {bundles.length === 0 && <span class="muted">No bundle matches.</span>}
      {bundles.length > MAX_SUGGESTIONS && (
        <span class="muted">{`and ${bundles.length - MAX_SUGGESTIONS} more`}</span>
      )}
    </p>
  );
}
