import type { JSX } from 'preact';
import type { BundleDetails, WireRow } from 'keelson/api';
import { runtime } from '../api.js';
import { count, dateTime, sentence } from '../format.js';
import { useQuery } from '../live.js';
import { Action } from '../parts/feedback.js';
import {
  Badge,
  BundleBadge,
  BundleLink,
  Facts,
  Loaded,
  Notice,
  Page,
  Section,
  TONES,
} from '../parts/layout.js';
import { Table } from '../parts/table.js';
import { UploadButton } from '../parts/upload.js';
import { href, navigate } from '../router.js';
import { refreshLine, StartOrStop, stateLine } from './bundles.js';
import { ServiceTable } from './services.js';

const ROLES = {
  current: 'Current',
  previous: 'Kept for a rollback',
  retired: 'Retired, and in use until a refresh',
};

const kindOf = (namespace: string): string => namespace.replace(/^osgi\.wiring\./, '');

export function BundlePage({ selector }: { selector: string }): JSX.Element {
  const query = useQuery(async () => {
    const [bundle, why] = await Promise.all([runtime.bundle(selector), runtime.why(selector)]);
    return { bundle, why };
  });
  const bundle = query.data?.bundle;
  const lead = bundle && (
    <>
      <BundleBadge bundle={bundle} /> {bundle.name !== bundle.symbolicName && <bdi>{bundle.name}</bdi>}
    </>
  );
  return (
    <Page
      title={bundle ? `${bundle.symbolicName} ${bundle.version}` : `Bundle ${selector}`}
      lead={lead}
      tools={bundle && bundle.id !== 0 && <Tools bundle={bundle} />}
    >
      <Loaded query={query}>
        {({ bundle, why }) => (
          <>
            {(why.problems.length > 0 || bundle.condition !== 'running') && (
              <Notice tone={TONES[bundle.condition]}>{why.text}</Notice>
            )}
            <Details {...bundle} />
          </>
        )}
      </Loaded>
    </Page>
  );
}

function Tools({ bundle }: { bundle: BundleDetails }): JSX.Element {
  const { id, symbolicName, revisions, providedWires } = bundle;
  const previous = revisions.find(({ role }) => role === 'previous');
  const importers = new Set(providedWires.map((wire) => wire.bundle.id)).size;
  const others = (what: string): string =>
    importers > 0 ? ` This also ${what} the ${count(importers, 'bundle')} wired to it.` : '';
  const uninstall = async (): Promise<string> => {
    const line = stateLine(await runtime.uninstall(id));
    navigate(href('/bundles'));
    return line;
  };
  return (
    <>
      <StartOrStop bundle={bundle} />
      <UploadButton label="Update…" replace={id} />
      {previous && (
        <Action
          label="Roll back"
          subject={symbolicName}
          warning={`Version ${previous.version} comes back.${others('restarts')}`}
          run={async () => stateLine(await runtime.rollback(id))}
        />
      )}
      <Action
        label="Refresh"
        subject={symbolicName}
        warning={`It is wired afresh, and restarts.${others('restarts')}`}
        run={async () => refreshLine(await runtime.refresh([id]))}
      />
      <Action
        label="Uninstall"
        subject={symbolicName}
        kind="danger"
        warning={`The bundle and its data are removed for good.${others('stops')}`}
        run={uninstall}
      />
    </>
  );
}

function Details(bundle: BundleDetails): JSX.Element {
  const { id, unwired, requiredWires, providedWires, exports } = bundle;
  const needs = [
    ...unwired.map(({ namespace, name, range, optional, missing }) => ({
      namespace,
      name,
      version: range,
      other: missing ? (
        <Badge tone="bad">Missing</Badge>
      ) : (
        <span class="muted">{optional ? 'Optional, not wired' : 'Not wired yet'}</span>
      ),
    })),
    ...requiredWires.map(linked),
  ];
  const offers = [
    ...providedWires.map(linked),
    ...exports
      .filter(({ name }) => !providedWires.some((wire) => wire.name === name))
      .map((one) => ({ ...one, namespace: 'package', other: <span class="muted">Nobody</span> })),
  ];
  return (
    <>
      <Facts
        facts={[
          ['Id', id],
          ['OSGi state', sentence(bundle.state)],
          ['Location', bundle.location],
          ...bundle.signers.map(
            ({ name, fingerprint, trusted }) =>
              [
                `Signed by ${name}`,
                <>
                  <Badge tone={trusted ? 'good' : 'warn'}>{trusted ? 'Trusted' : 'Not trusted'}</Badge>{' '}
                  <code>{fingerprint}</code>
                </>,
              ] as const,
          ),
          ['Start level', bundle.startLevel],
          ['Changed', dateTime(bundle.lastModified)],
          [
            'See also',
            <>
              <a href={href('/wiring', { focus: id })}>Its wiring graph</a> ·{' '}
              <a href={href('/log', { bundle: id })}>Its log</a>
            </>,
          ],
        ]}
      />
      <div class="halves">
        <Wires title="Needs" end="From" rows={needs} empty="It needs no other bundle." />
        <Wires title="Offers" end="Used by" rows={offers} empty="It exports nothing." />
      </div>
      <Section title="Services that it registers">
        <ServiceTable label="Registered services" services={bundle.registeredServices} empty="None." />
      </Section>
      <Section title="Services that it uses">
        <ServiceTable label="Used services" services={bundle.servicesInUse} empty="None." />
      </Section>
      <Section title="Revisions">
        <Table
          label="Revisions"
          rows={bundle.revisions}
          empty="None."
          columns={[
            { title: 'Version', kind: 'tight', cell: ({ version }) => version },
            { title: 'Role', cell: ({ role }) => ROLES[role] },
            {
              title: 'SHA-256',
              kind: 'minor',
              cell: ({ digest }) => <code>{digest?.slice(0, 16) ?? '—'}</code>,
            },
          ]}
        />
      </Section>
      <Section title="Headers">
        <Facts facts={Object.entries(bundle.headers)} />
      </Section>
    </>
  );
}

type Wire = Omit<WireRow, 'bundle'> & { readonly other: JSX.Element };

function linked({ bundle, ...wire }: WireRow): Wire {
  return { ...wire, other: <BundleLink bundle={bundle} version /> };
}

function Wires({
  title,
  end,
  rows,
  empty,
}: {
  title: string;
  end: string;
  rows: readonly Wire[];
  empty: string;
}): JSX.Element {
  return (
    <Section title={title}>
      <Table
        label={title}
        rows={rows}
        empty={empty}
        columns={[
          {
            title: 'Name',
            cell: ({ name, namespace }) => (
              <>
                {name} <span class="muted aside">{kindOf(namespace)}</span>
              </>
            ),
          },
          { title: 'Version', cell: ({ version }) => version },
          { title: end, cell: ({ other }) => other },
        ]}
      />
    </Section>
  );
}
