import type { Node, Program, Statement } from 'oxc-parser';

/** A name that comes from another module. `name` is undefined for the whole namespace. */
export interface Imported {
  readonly from: string;
  readonly name: string | undefined;
}

/** The local name of `export default <expression>`. */
export const DEFAULT_LOCAL = '*default*';

/** The text of an identifier or a literal that is used as a name. */
export function nameOf(node: Node | null | undefined): string | undefined {
  if (node?.type === 'Identifier') return node.name;
  if (node?.type === 'PrivateIdentifier') return `#${node.name}`;
  return node?.type === 'Literal' && typeof node.value === 'string' ? node.value : undefined;
}

/** Without `as`, `satisfies`, parentheses and the `(0, f)` that compilers write. */
export function unwrap(node: Node): Node {
  switch (node.type) {
    case 'TSAsExpression':
    case 'TSSatisfiesExpression':
    case 'TSNonNullExpression':
    case 'ParenthesizedExpression':
      return unwrap(node.expression);
    case 'SequenceExpression':
      return unwrap(node.expressions.at(-1)!);
    default:
      return node;
  }
}

/** The top-level names of an ES or CommonJS module: imported, declared and exported. */
export class ModuleFacts {
  readonly imports = new Map<string, Imported>();
  /** What each variable is first set to. */
  readonly initializers = new Map<string, Node>();
  /** Local names by the names that they are exported under. */
  readonly #exports = new Map<string, string>();

  constructor(program: Program) {
    for (const statement of program.body) this.#read(statement);
  }

  exportNameOf(local: string): string | undefined {
    for (const [exported, name] of this.#exports) {
      // Compilers export a class that mentions itself through a second variable.
      const alias = this.initializers.get(name);
      if (name === local || (alias?.type === 'Identifier' && alias.name === local)) return exported;
    }
    return undefined;
  }

  #read(statement: Statement): void {
    switch (statement.type) {
      case 'ImportDeclaration':
        for (const item of statement.specifiers) {
          const name = item.type === 'ImportSpecifier' ? nameOf(item.imported) : undefined;
          this.imports.set(item.local.name, { from: statement.source.value, name });
        }
        return;
      case 'ExportDefaultDeclaration': {
        const { declaration } = statement;
        const local = declaration.type === 'ClassDeclaration' ? declaration.id : declaration;
        this.#exports.set('default', nameOf(local) ?? DEFAULT_LOCAL);
        return;
      }
      case 'ExportNamedDeclaration': {
        const { declaration, specifiers, source } = statement;
        for (const item of source ? [] : specifiers) this.#export(item.exported, item.local);
        if (declaration?.type === 'ClassDeclaration') this.#export(declaration.id, declaration.id);
        if (declaration?.type !== 'VariableDeclaration') return;
        for (const { id } of declaration.declarations) this.#export(id, id);
        return this.#read(declaration);
      }
      case 'VariableDeclaration':
        for (const { id, init } of statement.declarations) if (init) this.#declare(id, unwrap(init));
        return;
      case 'ExpressionStatement':
        return this.#readCommonJs(statement.expression);
    }
  }

  #declare(id: Node, init: Node): void {
    const from = requiredBy(init);
    if (id.type === 'Identifier') {
      if (from === undefined) this.initializers.set(id.name, init);
      else this.imports.set(id.name, { from, name: undefined });
    } else if (id.type === 'ObjectPattern' && from !== undefined) {
      for (const item of id.properties) {
        if (item.type !== 'Property' || item.value.type !== 'Identifier') continue;
        this.imports.set(item.value.name, { from, name: nameOf(item.key) });
      }
    }
  }

  #readCommonJs(node: Node): void {
    if (node.type === 'SequenceExpression')
      return node.expressions.forEach((item) => this.#readCommonJs(item));
    // esbuild: __export(target, { Name: () => Name })
    if (node.type === 'CallExpression') return this.#exportAll(node.arguments[1], true);
    if (node.type !== 'AssignmentExpression' || node.left.type !== 'MemberExpression') return;
    const { object, property } = node.left;
    if (nameOf(object.type === 'MemberExpression' ? object.property : object) === 'exports') {
      this.#export(property, node.right);
    } else if (nameOf(object) === 'module' && nameOf(property) === 'exports') {
      if (node.right.type === 'Identifier') this.#exports.set('default', node.right.name);
      this.#exportAll(node.right, false);
    }
  }

  #exportAll(object: Node | undefined, asGetters: boolean): void {
    for (const item of object?.type === 'ObjectExpression' ? object.properties : []) {
      if (item.type !== 'Property') continue;
      if (!asGetters) this.#export(item.key, item.value);
      else if (item.value.type === 'ArrowFunctionExpression') this.#export(item.key, item.value.body);
    }
  }

  #export(exported: Node | null, local: Node | null): void {
    const name = nameOf(exported);
    if (name !== undefined && local?.type === 'Identifier') this.#exports.set(name, local.name);
  }
}

/** The specifier of `require('x')`, also inside a compiler's helper such as `__toESM(…)`. */
function requiredBy(node: Node | undefined): string | undefined {
  if (node?.type !== 'CallExpression') return undefined;
  const [first] = node.arguments;
  return nameOf(node.callee) === 'require' && first?.type === 'Literal' ? nameOf(first) : requiredBy(first);
}
