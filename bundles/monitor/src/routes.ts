import type { ServerResponse } from 'node:http';
import type { BundleContext } from 'keelson';
import { HttpHandler, LogServiceTracker, VIEWER_ROLE, type HttpRequest } from 'keelson/api';
import { Login } from '../../shared/login.js';
import { reply, replyJson, replyStatus } from '../../shared/reply.js';
import type { Health } from './health.js';
import type { Monitorables } from './monitorables.js';

type Serve = (request: HttpRequest, response: ServerResponse) => Promise<void>;

export function registerRoutes(context: BundleContext, monitorables: Monitorables, health: Health): void {
  const login = new Login(context);
  const log = new LogServiceTracker(context);
  const failing = new Set<string>();

  const metrics: Serve = async (request, response) => {
    if (!(await login.require(request, response, VIEWER_ROLE))) return;
    const { renderMetrics } = await import('./prometheus.js');
    const { type, text } = await renderMetrics(monitorables, (id, failure) => {
      if (!failure) return failing.delete(id);
      // Once, and not at every scrape.
      if (!failing.has(id))
        log.warn(`Status variables of ${id} are missing from the metrics.`, failure.error);
      return failing.add(id);
    });
    reply(response, 200, type, text);
  };

  // Probes have no login, so they get the status and nothing that it was made from.
  const probe =
    (kind: 'liveness' | 'readiness'): Serve =>
    async (request, response) => {
      const wantsChecks = /[?&]details(?:[=&]|$)/.test(request.url);
      if (wantsChecks && !(await login.require(request, response, VIEWER_ROLE))) return;
      const { status, checks } = await health.report(kind);
      replyJson(response, status === 'UP' ? 200 : 503, wantsChecks ? { status, checks } : { status });
    };

  const routes: [paths: string[], serve: Serve][] = [
    [['/metrics'], metrics],
    [['/health', '/health/live'], probe('liveness')],
    [['/ready', '/health/ready'], probe('readiness')],
  ];
  for (const [paths, serve] of routes) {
    const handler: HttpHandler = (request, response) => {
      if (!/^\/(?:\?|$)/.test(request.url)) return replyStatus(response, 404);
      if (request.method === 'GET' || request.method === 'HEAD') return serve(request, response);
      return replyStatus(response, 405, undefined, { Allow: 'GET, HEAD' });
    };
    // An application's own handler at one of these paths goes first.
    context.registerService(HttpHandler, handler, { 'http.path': paths, 'service.ranking': -1 });
  }
}
