import { render } from 'preact';
import { App } from './app.js';
import { followRuntime } from './live.js';
import { followLinks } from './router.js';

followLinks();
followRuntime();
addEventListener('keydown', (event) => {
  const search = document.querySelector<HTMLElement>('.search');
  if (event.key !== '/' || !search || (event.target as Element).closest('input, textarea, select, dialog'))
    return;
  event.preventDefault();
  search.focus();
});
render(<App />, document.getElementById('app')!);
