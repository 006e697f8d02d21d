import express from 'express';

export function start(context) {
  const router = express.Router();
  router.get('/greeting/:name', (request, response) => response.json({ hello: request.params.name }));
  context.registerService('app.Router', router);
}
