import type { IncomingMessage, ServerResponse } from 'node:http';
import { defineService } from 'keelson';
import { Activate, Component, HttpService, Modified, Reference, type Servlet } from 'keelson/api';

interface Greeter {
  greet(): string;
}
const Greeter = defineService<Greeter>('example.Greeter');

@Component({
  name: 'example.greeter',
  provides: Greeter,
  schema: {
    attributes: {
      greeting: { default: 'Hello', min: 1 },
      excitement: { type: 'integer', default: 1, min: 0, max: 5 },
    },
  },
})
export class CountingGreeter implements Greeter {
  #text = '';
  #visitors = 0;

  // With @Modified the instance lives on, and so does its count.
  @Activate
  @Modified
  configure({ greeting, excitement }: { greeting: string; excitement: number }): void {
    this.#text = greeting + '!'.repeat(excitement);
  }

  greet(): string {
    return `${this.#text} You are visitor ${++this.#visitors}.`;
  }
}

@Component
export class GreetingPage implements Servlet {
  @Reference(Greeter) greeter!: Greeter;
  @Reference(HttpService) http!: HttpService;

  activate(): void {
    this.http.registerServlet('/greeting', this);
  }

  deactivate(): void {
    this.http.unregister('/greeting');
  }

  service(_request: IncomingMessage, response: ServerResponse): void {
    response.setHeader('Content-Type', 'text/plain; charset=utf-8');
    response.end(`${this.greeter.greet()}\n`);
  }
}
