export { type BootstrapProvider, defaultBootstrapProvider } from './bootstrap.js';
export { type Runtime, type RuntimeOptions, startRuntime } from './runtime.js';
