import type { JSX } from 'preact';
import type { ConfigurationRow } from 'keelson/api';
import { runtime } from '../api.js';
import { useQuery, useSession } from '../live.js';
import { fieldOf } from '../parts/feedback.js';
import { Badge, Loaded, Page } from '../parts/layout.js';
import { Picker } from '../parts/picker.js';
import { href, navigate, useParameter } from '../router.js';
import { ConfigurationForm } from './configuration-form.js';

export function ConfigurationPage(): JSX.Element {
  const query = useQuery(() => runtime.configurations());
  const [given] = useParameter('pid');
  return (
    <Page
      title="Configuration"
      lead="A change reaches its bundle at once. Secrets are never sent to the browser."
    >
      <Loaded query={query}>
        {(rows) => {
          const pid = given || (rows[0]?.pid ?? '');
          const row = rows.find((one) => one.pid === pid) ?? unstored(pid, rows);
          return (
            <Picker
              label="configurations"
              current={pid}
              entries={rows.map((one) => ({
                name: one.pid,
                href: href('/configuration', { pid: one.pid }),
                note: noteOn(one),
              }))}
              footer={<NewConfiguration label="New configuration's PID" prefix="" />}
            >
              {pid === '' && <p class="empty">No configuration is stored, and no bundle describes one.</p>}
              {row.factory && (
                <div class="card stack">
                  <h2>{row.schema?.name ?? pid}</h2>
                  <p>
                    {row.schema?.description} This is a factory: it takes any number of named configurations.
                  </p>
                  <NewConfiguration label="Name of a new one" prefix={`${pid}~`} />
                </div>
              )}
              {pid !== '' && !row.factory && <ConfigurationForm key={pid} row={row} />}
            </Picker>
          );
        }}
      </Loaded>
    </Page>
  );
}

function unstored(pid: string, rows: readonly ConfigurationRow[]): ConfigurationRow {
  const schema = rows.find((row) => row.factory && pid.startsWith(`${row.pid}~`))?.schema;
  return { pid, factory: false, schema, properties: undefined, file: undefined, problem: undefined };
}

function noteOn({ problem, factory, properties }: ConfigurationRow): JSX.Element | undefined {
  if (problem) return <Badge tone="bad">Invalid</Badge>;
  return properties ? undefined : <Badge tone="plain">{factory ? 'Factory' : 'Not set'}</Badge>;
}

function NewConfiguration({ label, prefix }: { label: string; prefix: string }): JSX.Element | null {
  if (!useSession().admin) return null;
  const open = (event: Event): void => {
    event.preventDefault();
    const form = event.currentTarget as HTMLFormElement;
    navigate(href('/configuration', { pid: prefix + fieldOf(form, 'name').trim() }));
    form.reset();
  };
  return (
    <form class="row tight-row" onSubmit={open}>
      <input name="name" aria-label={label} placeholder={label} required />
      <button>Add</button>
    </form>
  );
}
