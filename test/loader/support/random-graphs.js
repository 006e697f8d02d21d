import fc from 'fast-check';

const MOST_MODULES = 7;
const target = fc.nat(MOST_MODULES - 1);
const sometimes = (odds) => fc.nat(odds - 1).map((drawn) => drawn === 0);
const edge = fc.record({
  to: target,
  kind: fc.constantFrom('named', 'named', 'namespace', 'default', 'star', 'forward', 'bare'),
});
const module = fc.record({
  edges: fc.array(edge, { maxLength: 3 }),
  awaits: fc.constantFrom(0, 0, 0, 1, 2, 5),
  throws: sometimes(12),
  isCommonJs: sometimes(8),
});
const graph = fc.record({
  modules: fc.array(module, { minLength: 2, maxLength: MOST_MODULES, size: 'max' }),
  entries: fc.array(target, { minLength: 1, maxLength: 3 }),
  isAcyclic: sometimes(4),
});

/** An edge's declaration, and the expressions that use it. */
function edgeCode(kind, to, file, local) {
  switch (kind) {
    case 'named':
      return [
        `import { c${to} as c${local}, v${to} as v${local}, f${to} as f${local}, s${to} as s${local} } from '${file}';`,
        [`c${local}`, `f${local}(depth)`, `v${local}`, `({ s${local} }).s${local}`],
      ];
    case 'namespace':
      return [
        `import * as n${local} from '${file}';`,
        [
          `Reflect.ownKeys(n${local}).length`,
          `n${local}.c${to}`,
          `n${local}.f${to}(depth)`,
          `n${local}.v${to}`,
        ],
      ];
    case 'default':
      return [`import d${local} from '${file}';`, [`typeof d${local}`]];
    case 'star':
      return [`export * from '${file}';`, []];
    case 'forward':
      return [`export { v${to} as shared${local.at(-1)} } from '${file}';`, []];
    default:
      return [`import '${file}';`, []];
  }
}

function esModule(index, { edges, awaits, throws }, fileOf) {
  const parts = edges.map(({ kind, to }, position) => edgeCode(kind, to, fileOf(to), `_${position}`));
  const uses = parts.flatMap(([, expressions]) => expressions.map((code) => `attempt(() => ${code});`));
  return `${parts.map(([declaration]) => declaration).join('\n')}
    function use(depth) { ${uses.join(' ')} }
    log('begin ${index}');
    use(1);
    export const c${index} = ${index};
    export let v${index} = 0;
    export var s${index} = 'early';
    export function f${index}(depth) { if (depth > 0) use(depth - 1); return ++v${index}; }
    ${'await 0;'.repeat(awaits)}
    s${index} = 'late';
    ${throws ? `throw fail('${index}');` : ''}
    export default class {}
    use(0);
    log('end ${index}');`;
}

function commonJsModule(index) {
  return `log('run ${index}');
    exports.c${index} = ${index};
    exports.v${index} = 0;
    exports.s${index} = 'set';
    exports.f${index} = () => ++exports.v${index};`;
}

/** Seeded graphs with cycles, top-level await, re-exports, CommonJS leaves and modules that throw. */
export function randomGraphs(seed, count) {
  return fc
    .sample(graph, { seed, numRuns: count, unbiased: true })
    .map(({ modules, entries, isAcyclic }, run) => {
      const nameOf = (index) => `m${index}.${modules[index].isCommonJs ? 'cjs' : 'mjs'}`;
      const files = modules.map((each, index) => {
        const edges = each.edges
          .map(({ kind, to }) => ({ kind, to: to % modules.length }))
          .filter(({ to }) => !isAcyclic || to > index);
        const fileOf = (to) => `./${nameOf(to)}`;
        return [
          nameOf(index),
          each.isCommonJs ? commonJsModule(index) : esModule(index, { ...each, edges }, fileOf),
        ];
      });
      return {
        name: `seed ${seed}, graph ${run}`,
        files: Object.fromEntries(files),
        endsAtFailure: !isAcyclic && modules.some(({ awaits }) => awaits > 0),
        entries: entries.map((index) => nameOf(index % modules.length)),
      };
    });
}
