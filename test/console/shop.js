// A small application with something of everything that the console shows, and some things wrong.
import { bundleBytes } from '../support/framework.js';

export const exporter = (name, version = '1.0.0', headers = {}) =>
  bundleBytes(
    `${name}@${version}`,
    { 'Export-Package': `${name};version=${version}`, ...headers },
    { [`${name.replaceAll('.', '/')}/index.js`]: `export default '${version}';` },
  );

export const running = (identity, body, headers = {}, files = {}) =>
  bundleBytes(identity, headers, { 'activator.js': `export function start(context) { ${body} }`, ...files });

export const CART_SCHEMA = {
  pid: 'shop.cart',
  name: 'Shopping cart',
  description: 'Limits and payment.',
  attributes: {
    limit: { type: 'integer', name: 'Most items', min: 1, max: 500, default: 50 },
    currency: { name: 'Currency', options: ['EUR', 'GBP', 'USD'], default: 'EUR' },
    guests: { type: 'boolean', name: 'Guests may order', default: false },
    regions: { array: true, name: 'Regions', description: 'Where orders are shipped to.' },
    signature: { name: 'Payment signature', secret: true },
  },
};

const CART = `
  context.getService(context.getServiceReference('shop.Prices'));
  context.registerService('shop.Cart', { limit: 50, carts: 12, empty(id) { return 'Emptied ' + id; } },
    { 'jmx.objectname': 'shop:type=Cart' });
  context.registerService('keelson.scheduler.Job', () => {}, { cron: '0 3 * * *', 'cron.name': 'Expire carts' });
  let emptied = 0;
  context.registerService('keelson.console.Page', {
    id: 'carts',
    title: 'Carts',
    render: () => [
      { type: 'facts', facts: { Open: 12, Emptied: emptied } },
      { type: 'heading', text: 'Largest' },
      { type: 'table', columns: ['Cart', 'Items'], rows: [['c-104', 31], ['c-87', 9]] },
    ],
    actions: { 'Empty old carts': () => 'Emptied ' + ++emptied + '.' },
  });`;

const BEANS = `<deployment xmlns="urn:jboss:bean-deployer:2.0">
  <bean name="Templates" class="./mail.js#Part"/>
  <bean name="Mailer" class="./mail.js#Part"><depends>SmtpPool</depends></bean>
</deployment>`;

/** For `testRuntime`'s `deploy`. Nothing exports shop.payment, and nothing declares the bean SmtpPool. */
export async function shop() {
  const usesApi = { 'Import-Package': 'shop.api;version="[1,2)"' };
  const archives = {
    'api.jar': exporter('shop.api', '1.4.0', { 'Bundle-Name': 'Shop API' }),
    'catalog.jar': running(
      'shop.catalog@2.1.0',
      "context.registerService('shop.Prices', {}, { region: 'eu' });",
      {
        ...usesApi,
        'Export-Package': 'shop.catalog;version=2.1.0',
      },
    ),
    'cart.jar': running(
      'shop.cart@1.2.0',
      CART,
      { 'Bundle-Name': 'Shopping cart', 'Import-Package': 'shop.api;version="[1,2)",shop.catalog' },
      { 'OSGI-INF/metatype/cart.json': CART_SCHEMA },
    ),
    'checkout.jar': bundleBytes('shop.checkout@3.0.1', {
      'Import-Package': 'shop.api,shop.payment;version="[2,3)"',
      'Export-Package': 'shop.checkout;version=3.0.1',
    }),
    'storefront.jar': bundleBytes('shop.storefront@5.2.0', {
      'Import-Package': 'shop.checkout,shop.catalog',
    }),
    'mail.jar': bundleBytes(
      'shop.mail',
      {},
      { 'META-INF/mail-beans.xml': BEANS, 'mail.js': 'export class Part {}' },
    ),
    'search.jar': bundleBytes(
      'shop.search',
      { ...usesApi, 'Service-Component': 'OSGI-INF/search.json' },
      {
        'search.js': 'export class Indexer {}',
        'OSGI-INF/search.json': {
          name: 'shop.indexer',
          implementation: './search.js#Indexer',
          references: [{ name: 'prices', service: 'shop.Prices' }],
        },
      },
    ),
  };
  return Object.fromEntries(
    await Promise.all(Object.entries(archives).map(async ([name, bytes]) => [name, await bytes])),
  );
}
