import { fstatSync } from 'node:fs';
import { open } from 'node:fs/promises';
import test from 'ava';
import { ConfigurationAdmin } from 'keelson/api';
import { testServices } from '../support/serving.js';

const handle = await open(process.execPath);
const handles = Object.getPrototypeOf(handle);
await handle.close();

/** A configuration, on a file system that answers the sync of a folder with this error. */
async function configurationWith(t, code) {
  const { get } = await testServices(t, ['config']);
  const { sync } = handles;
  handles.sync = function () {
    if (!fstatSync(this.fd).isDirectory()) return sync.call(this);
    return Promise.reject(Object.assign(new Error(code), { code }));
  };
  t.teardown(() => (handles.sync = sync));
  return get(ConfigurationAdmin).getConfiguration('shop');
}

for (const code of ['EINVAL', 'ENOTSUP']) {
  test.serial(`a configuration is stored where folders cannot be synced: ${code}`, async (t) => {
    const configuration = await configurationWith(t, code);
    await configuration.update({ limit: 1 });
    t.is(configuration.getProperties().limit, 1);
  });
}

test.serial("an update is not acknowledged if the folder's sync fails", async (t) => {
  const configuration = await configurationWith(t, 'EIO');
  await t.throwsAsync(configuration.update({ limit: 1 }), { code: 'DATA_UNWRITABLE', message: /EIO/ });
});
