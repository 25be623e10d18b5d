export { start, startWith } from './service.js';
