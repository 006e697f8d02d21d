// Large deployments, for the test of scale and for `node test/beans/bench.js`.
import { xml } from './support.js';

class Link {
  next;
  links = [];
  count = 0;
  constructor(next) {
    this.next = next;
  }
  addLink() {
    this.count++;
  }
  removeLink() {
    this.count--;
  }
}
class Slow extends Link {
  async start() {}
  async stop() {}
}
class Hub extends Link {}

export const classes = { Link, Slow, Hub };

const each = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const link = (index, body = '', attributes = 'class="Link"') =>
  `<bean name="b${index}" ${attributes}>${body}</bean>`;
const inject = (index) => `<inject bean="b${index}"/>`;
const byProperty = (index) => `<property name="next">${inject(index)}</property>`;
const byConstructor = (index) => `<constructor><parameter>${inject(index)}</parameter></constructor>`;

/** Each bean needs the one after it, which is the worst order. */
const chain = (count, needs, attributes) =>
  each(count, (index) => link(index, index + 1 < count ? needs(index + 1, index) : '', attributes));
const together = (beans) => [xml(beans.join('\n'))];

/** Each gives the descriptors to deploy, in order, for about `count` beans. In all of them b0 gets Installed. */
export const SHAPES = {
  'chain of properties': (count) => together(chain(count, byProperty)),
  'chain of constructors': (count) => together(chain(count, byConstructor)),
  'chain of depends': (count) => together(chain(count, (next) => `<depends>b${next}</depends>`)),
  'chain of demands': (count) =>
    together(
      each(count, (index) =>
        link(index, `<supply>s${index}</supply>${index + 1 < count ? `<demand>s${index + 1}</demand>` : ''}`),
      ),
    ),
  'chain of asynchronous starts': (count) => together(chain(count, byProperty, 'class="Slow"')),
  'chain of on-demand beans': (count) =>
    together(chain(count, byProperty, 'class="Link" mode="On Demand"').with(0, link(0, byProperty(1)))),
  'chain of per-injection beans': (count) =>
    together(
      chain(count, byConstructor, 'class="Link" scope="per-injection"').with(0, link(0, byProperty(1))),
    ),
  'chain, one deployment a bean': (count) => chain(count, byProperty).map((bean) => xml(bean)),
  'one needs all': (count) =>
    together([
      link(
        0,
        `<property name="links"><list>${each(count, (index) => inject(index + 1)).join('')}</list></property>`,
      ),
      ...each(count, (index) => link(index + 1)),
    ]),
  'all autowire one': (count) =>
    together([
      ...each(count, (index) => link(index, '<property name="next"><inject class="Hub"/></property>')),
      link(count, '', 'class="Hub"'),
    ]),
  'one hears of all': (count) =>
    together([
      link(0, '<incallback method="addLink" cardinality="2"/><uncallback method="removeLink"/>'),
      ...each(count, (index) => link(index + 1)),
    ]),
};
