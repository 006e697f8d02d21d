import { addPlugins, app } from './host.js';

await addPlugins(process.argv.slice(2));
const server = app.listen(Number(process.env.PORT ?? 3000), '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`Listening at http://127.0.0.1:${server.address().port}`);
});
