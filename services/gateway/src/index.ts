export { checkHolder } from './access/register.js';
export { start } from './service.js';
