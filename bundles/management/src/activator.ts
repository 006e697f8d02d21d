import type { BundleContext } from 'keelson';
import { HttpHandler, MBeanServer, VIEWER_ROLE } from 'keelson/api';
import { isCrossSite, Login } from '../../shared/login.js';
import { replyStatus } from '../../shared/reply.js';
import { Lease, registerViews } from '../../shared/views.js';
import { deployBundleMBeans, deployServiceMBeans } from './deployer.js';
import { BundleMBeanServer, type Registered } from './mbean-server.js';

export function start(context: BundleContext): void {
  const beans = new Map<string, Registered>();
  const server = new BundleMBeanServer(beans, new Lease(context.bundle, MBeanServer.name));
  deployBundleMBeans(context, server);
  deployServiceMBeans(context, server);
  registerViews(context, MBeanServer, (lease) => new BundleMBeanServer(beans, lease));

  const login = new Login(context);
  const serve: HttpHandler = async (request, response) => {
    const user = await login.require(request, response, VIEWER_ROLE);
    if (!user) return;
    // Even a GET can run an operation.
    if (isCrossSite(request)) return replyStatus(response, 403, "Other sites' pages cannot use Jolokia.");
    const { serveJolokia } = await import('./jolokia/agent.js');
    await serveJolokia(server, user, request, response);
  };
  context.registerService(HttpHandler, serve, { 'http.path': '/jolokia' });
}
