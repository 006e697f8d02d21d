import { parseSync, Visitor, type Node, type Span } from 'oxc-parser';

const NAMING = '/* @__PURE__ */ __name(';

/**
 * esbuild keeps names by defining `name` on each function as it is made, which makes a closure many times dearer.
 * This blanks those calls where JavaScript gives the same name by itself. Lines and columns stay, for the source map.
 */
export function withoutNeedlessNaming(file: string, code: string): string {
  if (!code.includes(NAMING)) return code;
  const blanks: Span[] = [];
  const check = (target: Node, value: Node | null): void => {
    if (target.type !== 'Identifier' || target.name === '__proto__' || value?.type !== 'CallExpression')
      return;
    const start = value.callee.end + 1 - NAMING.length;
    const [made, name] = value.arguments;
    const isAnonymous =
      made?.type === 'ArrowFunctionExpression' || (made?.type === 'FunctionExpression' && !made.id);
    if (
      isAnonymous &&
      code.startsWith(NAMING, start) &&
      name?.type === 'Literal' &&
      name.value === target.name
    )
      blanks.push({ start, end: value.callee.end }, { start: made.end, end: name.end });
  };
  new Visitor({
    VariableDeclarator: ({ id, init }) => check(id, init),
    AssignmentPattern: ({ left, right }) => check(left, right),
    Property: ({ computed, key, value }) => computed || check(key, value),
    PropertyDefinition: ({ computed, key, value }) => computed || check(key, value),
  }).visit(parseSync(file, code).program);

  let result = '';
  for (const { start, end } of blanks.sort((left, right) => left.start - right.start))
    result += code.slice(result.length, start) + code.slice(start, end).replace(/[^\n]/g, ' ');
  return result + code.slice(result.length);
}
