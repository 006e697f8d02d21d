// Counts upward in a configuration, in preferences and in the users, all at once, until it is killed.
// It prints what it finds of each, and then every number whose storing has been acknowledged.
import { readFileSync, writeSync } from 'node:fs';
import { createFramework } from 'keelson';
import { ConfigurationAdmin, PreferencesService, UserAdmin } from 'keelson/api';

const { context } = await createFramework({ storage: process.argv[2] });
for (const name of ['config', 'preferences', 'users']) {
  const jar = readFileSync(new URL(`../../dist/bundles/${name}.jar`, import.meta.url));
  await (await context.installBundle(name, jar)).start();
}
const service = (key) => context.getService(context.getServiceReference(key));
const configuration = service(ConfigurationAdmin).getConfiguration('counter');
const preferences = service(PreferencesService).getSystemPreferences();
const user = service(UserAdmin).getRole('counter') ?? (await service(UserAdmin).createUser('counter'));

// A value repeats its number, so that a torn one shows, and is long, so that a kill often falls inside a write.
const REPEATS = 20_000;
const valueOf = (number) => `${number},`.repeat(REPEATS);
const stores = {
  configuration: {
    read: () => configuration.getProperties()?.value,
    write: (value) => configuration.update({ value }),
  },
  preferences: {
    read: () => preferences.get('value'),
    write(value) {
      preferences.put('value', value);
      return preferences.flush();
    },
  },
  users: { read: () => user.properties.value, write: (value) => user.setProperty('value', value) },
};

// Standard output has the bundles' log.
const print = (line) => writeSync(3, `${JSON.stringify(line)}\n`);
const found = Object.entries(stores).map(([store, { read }]) => {
  const value = read() ?? valueOf(0);
  const number = Number.parseInt(value, 10);
  return { store, number, isWhole: value === valueOf(number) };
});
print(found);
await Promise.all(
  found.map(async ({ store, number }) => {
    for (;;) {
      await stores[store].write(valueOf(++number));
      print({ store, number });
    }
  }),
);
