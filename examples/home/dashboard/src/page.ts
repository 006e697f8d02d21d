import type { Appliance } from 'home.api';

const escape = (text: string): string => text.replace(/[&<>"']/g, (mark) => `&#${mark.charCodeAt(0)};`);

export function page(tiles: readonly Appliance[]): string {
  const items = tiles.map(
    ({ name, status }) => `<li>${escape(name)} <strong>${escape(status)}</strong></li>`,
  );
  return `<!doctype html>
<html lang="en">
  <meta name="viewport" content="width=device-width" />
  <meta http-equiv="refresh" content="2" />
  <title>Home</title>
  <style>
    :root { color-scheme: light dark; font: 18px system-ui; max-width: 40rem; margin: 2rem auto; }
    ul { display: flex; flex-wrap: wrap; gap: 1rem; padding: 0; }
    li { display: grid; padding: 1rem 1.5rem; border: 1px solid #8886; border-radius: 0.5rem; }
    strong { font-size: 1.5rem; }
  </style>
  <h1>Home</h1>
  <ul>${items.join('') || '<li>No plugin is running.</li>'}</ul>
</html>`;
}
