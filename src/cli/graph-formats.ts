import type { GraphNode, WiringGraph } from '../api/administration.js';

const DOT_SHAPES = { bundle: 'box', package: 'tab', service: 'ellipse', capability: 'hexagon' };
const DOT_EDGES = { wired: '', pending: ' [style=dashed]', broken: ' [style=dashed, color=red]' };
const MERMAID_SHAPES = {
  bundle: ['[', ']'],
  package: ['[/', '/]'],
  service: ['([', '])'],
  capability: ['{{', '}}'],
};

const isTroubled = ({ missing, condition }: GraphNode): boolean =>
  missing === true || (condition !== undefined && condition !== 'running' && condition !== 'stopped');

const linesOf = ({ label, detail, missing }: GraphNode): string[] => [
  label,
  missing ? `missing: ${detail}` : detail,
];

/** Names come from bundles, so they are never used as identifiers. */
function namesOf({ nodes }: WiringGraph): Map<string, string> {
  return new Map(nodes.map(({ id }, index) => [id, `n${index}`]));
}

export function toDot(graph: WiringGraph): string {
  const names = namesOf(graph);
  const escape = (text: string): string =>
    text.replace(/["\\]/g, '\\$&').replaceAll('&', '&amp;').replace(/\s/g, ' ');
  return [
    'digraph wiring {',
    '  rankdir=LR;',
    ...graph.nodes.map((node) => {
      const color = isTroubled(node) ? ', color=red' : '';
      return `  ${names.get(node.id)} [label="${linesOf(node).map(escape).join('\\n')}", shape=${DOT_SHAPES[node.kind]}${color}];`;
    }),
    ...graph.edges.map(
      ({ from, to, state }) => `  ${names.get(from)} -> ${names.get(to)}${DOT_EDGES[state]};`,
    ),
    '}',
  ].join('\n');
}

export function toMermaid(graph: WiringGraph): string {
  const names = namesOf(graph);
  const escape = (text: string): string =>
    text.replace(/[^\p{L}\p{N} .,:@/_()[\]-]/gu, (mark) => `#${mark.codePointAt(0)};`);
  return [
    'flowchart LR',
    ...graph.nodes.map((node) => {
      const [open, close] = MERMAID_SHAPES[node.kind];
      const style = isTroubled(node) ? ':::broken' : '';
      return `  ${names.get(node.id)}${open}"${linesOf(node).map(escape).join('<br>')}"${close}${style}`;
    }),
    ...graph.edges.map(
      ({ from, to, state }) => `  ${names.get(from)} ${state === 'wired' ? '-->' : '-.->'} ${names.get(to)}`,
    ),
    '  classDef broken stroke:#c00,stroke-width:2px',
  ].join('\n');
}
