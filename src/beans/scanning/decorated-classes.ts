import type { CallExpression, Class, Node, Program } from 'oxc-parser';
import { DEFAULT_LOCAL, nameOf, unwrap } from './module-facts.js';

/** The decorators on one class or member. */
export interface DecoratedElement {
  readonly kind: 'class' | 'method' | 'field';
  /** Empty for the class. */
  readonly member: string;
  readonly static: boolean;
  readonly decorators: readonly Node[];
}

export interface DecoratedClass {
  name: string | undefined;
  /** The variable that holds it, if that is at the top of the module. */
  local: string | undefined;
  readonly elements: DecoratedElement[];
}

interface Visit {
  readonly node: Node;
  readonly isTopLevel: boolean;
  /** The class that the nearest declaration would be. */
  readonly holder: DecoratedClass;
}

// The flags that esbuild passes to its helper.
const KIND_MASK = 7;
const STATIC = 8;
const PRIVATE = 16;
const KIND_CLASS = 0;
const KIND_METHOD = 1;

/** Finds decorators as written, and as esbuild and tsc lower them. It goes by shapes, so minifying does no harm. */
export function decoratedClassesOf(program: Program): DecoratedClass[] {
  return new Finder().find(program);
}

class Finder {
  readonly #found = new Set<DecoratedClass>();
  /** The latest array that each variable was set to. Compilers set one just before they use it. */
  readonly #arrays = new Map<string, readonly Node[]>();
  /** By the variable in which esbuild gathers a class's initializers. */
  readonly #lowered = new Map<string, DecoratedClass>();

  find(program: Program): DecoratedClass[] {
    const stack: Visit[] = [{ node: program, isTopLevel: true, holder: newClass(undefined, undefined) }];
    for (let visit = stack.pop(); visit; visit = stack.pop()) {
      const { node } = visit;
      const holder = holderOf(visit);
      if (node.type === 'ClassDeclaration' || node.type === 'ClassExpression') this.#written(node, holder);
      if (node.type === 'VariableDeclarator') this.#assigned(node.id, node.init);
      if (node.type === 'AssignmentExpression') this.#assigned(node.left, node.right);
      if (node.type === 'CallExpression') {
        this.#loweredByEsbuild(node, visit.isTopLevel);
        this.#loweredByTsc(node, holder);
      }
      const isTopLevel = visit.isTopLevel && !/Function|ClassBody|BlockStatement/.test(node.type);
      for (const child of childrenOf(node).reverse()) stack.push({ node: child, isTopLevel, holder });
    }
    return [...this.#found];
  }

  #add(owner: DecoratedClass, element: DecoratedElement): void {
    if (element.decorators.length === 0) return;
    owner.elements.push(element);
    this.#found.add(owner);
  }

  #assigned(target: Node, value: Node | null): void {
    if (target.type !== 'Identifier' || value?.type !== 'ArrayExpression') return;
    this.#arrays.set(target.name, this.#arrayIn(value));
  }

  #arrayIn(node: Node | undefined): readonly Node[] {
    if (node?.type === 'ArrayExpression') return node.elements.filter((item) => item !== null);
    return (node?.type === 'Identifier' && this.#arrays.get(node.name)) || [];
  }

  #written(node: Class, owner: DecoratedClass): void {
    const decorators = node.decorators.map(({ expression }) => expression);
    this.#add(owner, { kind: 'class', member: '', static: false, decorators });
    for (const item of node.body.body) {
      if (!('decorators' in item) || item.computed) continue;
      this.#add(owner, {
        kind: 'kind' in item && item.kind === 'method' ? 'method' : 'field',
        member: nameOf(item.key) ?? '',
        static: item.static,
        decorators: item.decorators.map(({ expression }) => expression),
      });
    }
  }

  /** `helper(initializers, flags, name, decorators, target)`, and `helper(initializers, target)` at the end. */
  #loweredByEsbuild({ arguments: args }: CallExpression, isTopLevel: boolean): void {
    const [group, second, name, list, target] = args;
    if (group?.type !== 'Identifier') return;
    const known = this.#lowered.get(group.name);
    if (known && args.length === 2 && second?.type === 'Identifier') {
      known.name ??= second.name;
      if (isTopLevel) known.local ??= second.name;
      return;
    }
    const flags = second?.type === 'Literal' ? second.value : undefined;
    if (typeof flags !== 'number' || name?.type !== 'Literal' || target?.type !== 'Identifier') return;
    const owner = known ?? newClass(undefined, undefined);
    this.#lowered.set(group.name, owner);
    const kind = flags & KIND_MASK;
    if (isTopLevel && !(flags & PRIVATE)) owner.local = target.name;
    if (kind === KIND_CLASS) owner.name = nameOf(name) || undefined;
    this.#add(owner, {
      kind: kind === KIND_CLASS ? 'class' : kindOfMember(kind === KIND_METHOD),
      member: kind === KIND_CLASS ? '' : (nameOf(name) ?? ''),
      static: Boolean(flags & STATIC),
      decorators: this.#arrayIn(list),
    });
  }

  /** `helper(target, descriptor, decorators, { kind, name, static, metadata }, initializers, extra)`. */
  #loweredByTsc({ arguments: args }: CallExpression, owner: DecoratedClass): void {
    const context = args[3];
    if (args.length !== 6 || context?.type !== 'ObjectExpression') return;
    const fields = new Map(
      context.properties.flatMap((item) =>
        item.type === 'Property' ? [[nameOf(item.key), item.value]] : [],
      ),
    );
    const kind = nameOf(fields.get('kind'));
    if (kind === undefined || !fields.has('metadata')) return;
    const isStatic = fields.get('static');
    this.#add(owner, {
      kind: kind === 'class' ? 'class' : kindOfMember(kind === 'method'),
      member: kind === 'class' ? '' : (nameOf(fields.get('name')) ?? ''),
      static: isStatic?.type === 'Literal' && isStatic.value === true,
      decorators: this.#arrayIn(args[2]),
    });
  }
}

function kindOfMember(isMethod: boolean): 'method' | 'field' {
  return isMethod ? 'method' : 'field';
}

function newClass(name: string | undefined, local: string | undefined): DecoratedClass {
  return { name, local, elements: [] };
}

function holderOf({ node, isTopLevel, holder }: Visit): DecoratedClass {
  const named = (name: string | undefined): DecoratedClass => newClass(name, isTopLevel ? name : undefined);
  if (node.type === 'ExportDefaultDeclaration') return newClass(undefined, DEFAULT_LOCAL);
  if (node.type === 'ClassDeclaration' && node.id) return named(node.id.name);
  if (node.type === 'FunctionDeclaration' || node.type === 'MethodDefinition') return named(undefined);
  if (node.type !== 'VariableDeclarator' || !node.init) return holder;
  // tsc wraps a decorated class in a function that it calls at once, and declares it again inside.
  const init = unwrap(node.init);
  const isWrapper = init.type === 'CallExpression' && unwrap(init.callee).type === 'ArrowFunctionExpression';
  if (isWrapper || isTopLevel) return named(nameOf(node.id));
  const isWrapped = nameOf(node.id) === holder.name || holder.local === DEFAULT_LOCAL;
  return init.type === 'ClassExpression' && !isWrapped ? named(nameOf(node.id)) : holder;
}

export function childrenOf(node: Node): Node[] {
  const isNode = (value: unknown): value is Node => typeof (value as Partial<Node> | null)?.type === 'string';
  return Object.values(node).flat().filter(isNode);
}
