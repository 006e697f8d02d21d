// Pictures every page of the console, light, dark and narrow, into a folder. With no folder, renews the README's.
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { Administration } from 'keelson/api';
import { launchChromium, loaded, PAGES } from '../test/console/chromium.js';
import { shop } from '../test/console/shop.js';
import { testRuntime } from '../test/support/runtime.js';

const WIDE = { width: 1280, height: 800 };
const TOP = { x: 0, y: 0, width: 1280, height: 534 };
const LOOKS = {
  light: { colorScheme: 'light', viewport: WIDE },
  dark: { colorScheme: 'dark', viewport: WIDE },
  narrow: { colorScheme: 'light', viewport: { width: 390, height: 800 } },
};

const [folder] = process.argv.slice(2);
const world = await testRuntime({ teardown() {} }, { deploy: await shop() });
const browser = await launchChromium();
try {
  const admin = await world.service(Administration);
  for (const [look, options] of Object.entries(folder ? LOOKS : { light: LOOKS.light })) {
    const page = await browser.newPage(options);
    const take = async (name, target) => {
      await page.goto(`${world.url}/system/console${target}`);
      await loaded(page);
      const readme = fileURLToPath(new URL('../docs/console.png', import.meta.url));
      await page.screenshot(
        folder ? { path: path.join(folder, `${name}-${look}.png`) } : { path: readme, clip: TOP },
      );
    };
    if (folder) await take('login', '');
    await page.goto(await admin.consoleLink());
    await page.request.post(`${world.url}/system/console/api/configure`, {
      data: ['shop.cart', { limit: 20, regions: ['eu', 'uk'], signature: 'not shown' }],
    });
    for (const [name, target] of Object.entries(folder ? PAGES : { overview: '' })) await take(name, target);
    await page.close();
  }
} finally {
  await browser.close();
  await world.runtime.stop();
}
