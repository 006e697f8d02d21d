import type { ServerResponse } from 'node:http';
import { ServiceTracker, type BundleContext } from 'keelson';
import { HttpService, type HttpRequest, type Servlet, type ServletConfig } from 'keelson/api';

class GreetingServlet implements Servlet {
  #greeting: string | undefined;

  init(config: ServletConfig): void {
    this.#greeting = config.getInitParameter('greeting');
  }

  service(request: HttpRequest, response: ServerResponse): void {
    const name = new URLSearchParams(request.url.split('?')[1]).get('name') ?? 'stranger';
    response.setHeader('Content-Type', 'text/plain; charset=utf-8');
    response.end(`${this.#greeting}, ${name}\n`);
  }
}

export function start(context: BundleContext): void {
  // The tracker registers again whenever the HTTP service comes back. Both aliases go when either bundle stops.
  new ServiceTracker(context, HttpService, {
    addingService(reference) {
      const http = context.getService(reference);
      http?.registerServlet('/servlet', new GreetingServlet(), { greeting: 'Ahoy' });
      http?.registerResources('/file', '/res');
      return http;
    },
  }).open();
}
