export { COMMANDS } from './command-table.js';
export { buildProgram } from './program.js';
