import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { MBeanDetails, MBeanOperationInfo, MBeanType } from 'keelson/api';
import { runtime } from '../api.js';
import { asText } from '../format.js';
import { useQuery, useSession } from '../live.js';
import { Dialog, fieldOf, useSubmit } from '../parts/feedback.js';
import { Loaded, Notice, Page, Section } from '../parts/layout.js';
import { Picker } from '../parts/picker.js';
import { Table } from '../parts/table.js';
import { href, useParameter } from '../router.js';

/** The application's own come first, and those that each bundle has last. */
const rankOf = (name: string): number =>
  Number(name.startsWith('jboss.osgi:')) + Number(name.startsWith('jboss.osgi:bundle='));

export function MBeansPage(): JSX.Element {
  const query = useQuery(async () =>
    (await runtime.mbeans()).sort((left, right) => rankOf(left) - rankOf(right)),
  );
  const [given] = useParameter('name');
  return (
    <Page title="MBeans" lead="Objects that bundles offer for management.">
      <Loaded query={query}>
        {(names) => {
          const name = given || names[0];
          if (name === undefined) return <p class="empty">There are no MBeans.</p>;
          return (
            <Picker
              label="MBeans"
              current={name}
              entries={names.map((one) => ({ name: one, href: href('/mbeans', { name: one }) }))}
            >
              <MBean key={name} name={name} />
            </Picker>
          );
        }}
      </Loaded>
    </Page>
  );
}

function MBean({ name }: { name: string }): JSX.Element {
  const query = useQuery(() => runtime.mbean(name));
  const [edited, setEdited] = useState<string>();
  const { admin } = useSession();
  const valueCell = ({ values, failures, attributes }: MBeanDetails, key: string): JSX.Element => (
    <div class="row">
      {Object.hasOwn(failures, key) ? (
        <span class="invalid">{failures[key]}</span>
      ) : (
        <code>{asText(values[key])}</code>
      )}
      {admin && attributes[key]!.writable && (
        <button aria-label={`Edit ${key}`} onClick={() => setEdited(key)}>
          Edit
        </button>
      )}
    </div>
  );
  return (
    <Loaded query={query}>
      {(bean) => (
        <>
          <Section title={name}>
            {bean.description && <p class="muted">{bean.description}</p>}
            <Table
              label="Attributes"
              rows={Object.entries(bean.attributes)}
              empty="It has no attributes."
              columns={[
                {
                  title: 'Attribute',
                  cell: ([key, { description }]) => (
                    <>
                      {key}
                      {description && description !== key && <div class="muted">{description}</div>}
                    </>
                  ),
                },
                { title: 'Value', cell: ([key]) => valueCell(bean, key) },
              ]}
            />
          </Section>
          {Object.keys(bean.operations).length > 0 && (
            <Section title="Operations">
              {Object.entries(bean.operations).map(([key, info]) => (
                <Operation key={key} bean={name} name={key} info={info} />
              ))}
            </Section>
          )}
          {edited !== undefined && (
            <AttributeDialog bean={bean} attribute={edited} onClose={() => setEdited(undefined)} />
          )}
        </>
      )}
    </Loaded>
  );
}

/** Where no type is declared, JSON is taken as JSON, and anything else as text. */
function parse(text: string, type: MBeanType | undefined): unknown {
  try {
    return type === 'string' ? text : JSON.parse(text);
  } catch {
    return text;
  }
}

function AttributeDialog({
  bean,
  attribute,
  onClose,
}: {
  bean: MBeanDetails;
  attribute: string;
  onClose: () => void;
}): JSX.Element {
  const [old] = useState(bean.values[attribute]);
  const { onSubmit, error } = useSubmit(async (form) => {
    const text = fieldOf(form, 'value');
    if (text.includes('********'))
      throw new Error('That still has a mask in place of a secret. Give the whole value.');
    await runtime.setAttribute(
      bean.name,
      attribute,
      parse(text, typeof old === 'string' ? 'string' : bean.attributes[attribute]?.type),
    );
    onClose();
    return `${attribute} is set.`;
  });
  return (
    <Dialog title={`Set ${attribute}`} onClose={onClose}>
      <form class="stack" onSubmit={onSubmit}>
        <label class="field">
          Value <input name="value" defaultValue={asText(old)} />
        </label>
        {error && <Notice tone="bad">{error}</Notice>}
        <div class="row end">
          <button type="button" onClick={onClose}>
            Cancel
          </button>
          <button class="primary">Save</button>
        </div>
      </form>
    </Dialog>
  );
}

function Operation({
  bean,
  name,
  info: { description, parameters },
}: {
  bean: string;
  name: string;
  info: MBeanOperationInfo;
}): JSX.Element {
  const [result, setResult] = useState<unknown>(null);
  const { admin } = useSession();
  const { onSubmit, error, isBusy } = useSubmit(async (form) => {
    setResult(
      await runtime.invoke(
        bean,
        name,
        parameters.map(({ type }, index) => parse(fieldOf(form, `p${index}`), type)),
      ),
    );
    return `${name} has run.`;
  });
  return (
    <form class="card stack" onSubmit={onSubmit}>
      <div class="row">
        <div class="grow">
          <strong>{name}</strong> {description !== name && <span class="muted">{description}</span>}
        </div>
        {admin &&
          parameters.map((parameter, index) => (
            <input
              key={index}
              name={`p${index}`}
              aria-label={`${parameter.name} of ${name}`}
              placeholder={parameter.name}
            />
          ))}
        {admin && (
          <button aria-label={`Run ${name}`} aria-disabled={isBusy}>
            Run
          </button>
        )}
      </div>
      {error ? (
        <Notice tone="bad">{error}</Notice>
      ) : (
        result !== null && (
          <pre>{typeof result === 'string' ? result : JSON.stringify(result, undefined, 2)}</pre>
        )
      )}
    </form>
  );
}
