export {
  ACTOR_HEADER,
  DEFAULT_KEYS_ADDRESS,
  keysChannel,
  readTlsFiles,
  sendInTurn,
  TRANSPORT_OPTIONS,
} from './channel.js';
export { decodeMethod, type Performer } from './decode.js';
export { CALLS, type Call, type EncodedCall } from './encode.js';
export { CRYPTO_SERVICE, CryptoClient, MAX_KEPT_BYTES } from './service.js';
