import type { JSX } from 'preact';
import type { ConsoleBlock, ConsoleValue } from 'keelson/api';
import type { PageContent } from '../../src/pages.js';
import { request } from '../api.js';
import { useQuery } from '../live.js';
import { Action } from '../parts/feedback.js';
import { Facts, Loaded, Page } from '../parts/layout.js';
import { Table } from '../parts/table.js';

/** A page that a bundle has registered. */
export function ContributedPage({ id }: { id: string }): JSX.Element {
  const query = useQuery(() => request<PageContent>(`/pages/${id}.json`));
  const act = async (action: string): Promise<string | undefined> =>
    (await request<{ message?: string }>(`/pages/${id}`, new URLSearchParams({ action }))).message;
  const tools = query.data?.actions.map((label) => (
    <Action key={label} label={label} run={() => act(label)} />
  ));
  return (
    <Page title={query.data?.title ?? id} tools={tools}>
      <Loaded query={query}>
        {({ title, blocks }) =>
          blocks.map((block, index) => <Block key={index} title={title} block={block} />)
        }
      </Loaded>
    </Page>
  );
}

function Block({ title, block }: { title: string; block: ConsoleBlock }): JSX.Element {
  if (block.type === 'facts') return <Facts facts={Object.entries(block.facts)} />;
  if (block.type === 'table') {
    const columns = block.columns.map((name, index) => {
      const cell = (row: readonly ConsoleValue[]): string => String(row[index] ?? '');
      return { title: name, cell, sortBy: cell };
    });
    return <Table label={title} columns={columns} rows={block.rows} empty="None." />;
  }
  const Tag = ({ heading: 'h2', text: 'p', code: 'pre' } as const)[block.type];
  return <Tag>{block.text}</Tag>;
}
