export * from './generated/index.js';
export { encodeMessage, type Encoder, NO_BYTES } from './wire.js';
