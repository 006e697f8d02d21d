export { HRManager } from './manager.js';
export { AgeBasedSalaryStrategy, LocationBasedSalaryStrategy } from './strategies.js';
