export * from './generated/index.js';
export { encodeMessage, type Encoder } from './wire.js';
