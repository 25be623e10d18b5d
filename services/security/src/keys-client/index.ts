export { connectKeys, type KeysClient } from './client.js';
