// Runs before the first paint, so that the wrong theme never flashes.
import { storedTheme } from './theme.js';

document.documentElement.dataset.theme = storedTheme();
