const serve = `const server = app.listen(0, '127.0.0.1');
  await new Promise((resolve) => server.on('listening', resolve));
  const url = 'http://127.0.0.1:' + server.address().port;`;

/** By package: the body of an async function that uses it as `m`, and what that gives. */
export const USES = {
  express: [
    `const express = m.default ?? m;
    const app = express().use(express.json()).post('/:id', (req, res) => res.json({ ...req.params, ...req.query, ...req.body }));
    ${serve}
    const response = await fetch(url + '/7?q=x', { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"a":1}' });
    return response.json().finally(() => server.close());`,
    { id: '7', q: 'x', a: 1 },
  ],
  fastify: [
    `const app = m.fastify({ logger: { level: 'silent' } });
    const n = { type: 'object', properties: { n: { type: 'integer' } } };
    app.get('/', { schema: { querystring: n, response: { 200: n } } }, (request) => ({ ...request.query, hidden: 1 }));
    const answers = [(await app.inject('/?n=3')).json(), (await app.inject('/?n=x')).statusCode];
    await app.close();
    return answers;`,
    [{ n: 3 }, 400],
  ],
  ws: [
    `const server = new m.WebSocketServer({ host: '127.0.0.1', port: 0 }).on('connection', (socket) => socket.send('hi'));
    await new Promise((resolve) => server.on('listening', resolve));
    const client = new m.WebSocket('ws://127.0.0.1:' + server.address().port);
    const data = await new Promise((resolve) => client.on('message', resolve));
    client.close();
    server.close();
    return String(data);`,
    'hi',
  ],
  graphql: [
    `const schema = m.buildSchema('type Query { n: Int }');
    return (await m.graphql({ schema, source: '{ n }', rootValue: { n: 4 } })).data.n;`,
    4,
  ],
  'graphql-tag': ['return m.gql`query Q { n }`.definitions[0].name.value;', 'Q'],
  'lodash-es': ["return [m.chunk([1, 2, 3], 2), m.template('<%= a %>')({ a: 1 })];", [[[1, 2], [3]], '1']],
  'date-fns': ["return m.format(m.addDays(new Date(2020, 1, 28), 1), 'MMMM d');", 'February 29'],
  zod: ['return m.z.object({ a: m.z.string() }).safeParse({ a: 1 }).error.issues[0].path;', ['a']],
  semver: ["return m.maxSatisfying(['1.2.0', '1.9.0', '2.0.0'], '^1');", '1.9.0'],
  commander: [
    "return new m.Command().option('-p <n>').parse(['-p', '1'], { from: 'user' }).opts();",
    { p: '1' },
  ],
  pino: [
    `let line;
    m.pino({ base: null, timestamp: false, redact: ['key'] }, { write: (text) => (line = text) }).info({ key: 1 }, 'hi');
    return JSON.parse(line);`,
    { level: 30, key: '[Redacted]', msg: 'hi' },
  ],
  'prom-client': [
    `const registry = new m.Registry();
    new m.Counter({ name: 'hits', help: 'Hits', registers: [registry] }).inc(2);
    return (await registry.metrics()).includes('hits 2');`,
    true,
  ],
  eventemitter3: ["let got; new m.EventEmitter().on('a', (n) => (got = n)).emit('a', 5); return got;", 5],
  chokidar: ['const watcher = m.watch([]); await watcher.close(); return watcher.closed;', true],
  'magic-string': [
    "const text = new m.default('a b').overwrite(0, 1, 'c'); return [String(text), text.generateMap().mappings];",
    ['c b', 'AAAA,CAAC'],
  ],
  'fast-check': ['return m.check(m.property(m.nat(), (n) => n < 10), { seed: 1 }).counterexample;', [10]],
  'node-cron': ["return [m.validate('*/5 * * * *'), m.validate('61 * * * *')];", [true, false]],
  'tar-stream': [
    `const [pack, extract] = [m.pack(), m.extract()];
    pack.entry({ name: 'a.txt' }, 'a');
    pack.finalize();
    for await (const entry of pack.pipe(extract)) return entry.header.name;`,
    'a.txt',
  ],
  // A native addon, which it finds among optional dependencies, one for each platform.
  'oxc-parser': ["return m.parseSync('a.js', 'let a').program.body[0].kind;", 'let'],
};
