// The files of a new bundle.

export interface TemplateValues {
  readonly name: string;
  readonly route: string;
  readonly devDependencies: Readonly<Record<string, string>>;
}

const json = (value: unknown): string => `${JSON.stringify(value, undefined, 2)}\n`;

export function template({ name, route, devDependencies }: TemplateValues): Record<string, string> {
  return {
    'package.json': json({
      name,
      version: '1.0.0',
      private: true,
      type: 'module',
      exports: './src/index.ts',
      keelson: { 'Bundle-Activator': 'src/activator.ts' },
      scripts: { dev: 'keelson dev', build: 'keelson build', test: 'node --test' },
      devDependencies,
    }),

    'tsconfig.json': json({
      compilerOptions: {
        target: 'es2023',
        lib: ['es2023', 'esnext.disposable', 'esnext.decorators'],
        module: 'nodenext',
        types: ['node'],
        strict: true,
        verbatimModuleSyntax: true,
        allowImportingTsExtensions: true,
        noEmit: true,
        skipLibCheck: true,
      },
      include: ['src'],
    }),

    'src/index.ts': `// What other bundles get from \`import … from '${name}'\`.
import { defineService } from 'keelson';

export interface Greeter {
  greet(name: string): string;
}

export const Greeter = defineService<Greeter>('${name}#Greeter');
`,

    'src/activator.ts': `import type { BundleContext } from 'keelson';
import { HttpHandler } from 'keelson/api';
import { Greeter } from './index.js';

// What is registered here is taken back when the bundle stops or is replaced.
export function start(context: BundleContext): void {
  const greeter: Greeter = { greet: (name) => \`Hello, \${name}!\` };
  context.registerService(Greeter, greeter);

  const page: HttpHandler = (_request, response) => response.end(greeter.greet('world'));
  context.registerService(HttpHandler, page, { 'http.path': '${route}' });
}
`,

    'test/bundle.test.js': `import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createTestFramework } from 'keelson/testing';

test('it greets, and leaves nothing behind', async (t) => {
  const keelson = await createTestFramework();
  t.after(() => keelson.stop());
  const bundle = await keelson.start(new URL('..', import.meta.url));

  const response = await fetch(\`\${keelson.url}${route}\`);
  assert.equal(await response.text(), 'Hello, world!');

  await keelson.assertUnloads(bundle);
});
`,

    '.gitignore': 'node_modules/\ndist/\n.keelson/\n',

    'README.md': `# ${name}

A Keelson bundle.

\`\`\`sh
npm install
npm run dev     # serves http://127.0.0.1:8090${route}, and reloads at each save
npm test
npm run build   # writes dist/${name}.jar
\`\`\`
`,
  };
}
