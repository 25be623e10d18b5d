export { start } from './service.js';
export { describeContact } from './schedule.js';
