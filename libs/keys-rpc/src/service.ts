import { WireType } from '@bufbuild/protobuf/wire';
import {
  CryptoServiceService,
  NO_BYTES,
  PerformStreamedRequest,
  PerformStreamedResponse,
  type CryptoServiceClient,
  type Encoder,
} from '@caravan/contracts';
import { makeGenericClientConstructor } from '@grpc/grpc-js';

/** The most that a streamed call may have the key service keep. */
export const MAX_KEPT_BYTES = 2 * 2 ** 20;

/** The numbers of the field `chunk` in keys.proto. */
const CHUNK_FIELD = { request: 3, response: 2 };

/** Fields may come in any order, so the chunk goes last and is copied once. */
function chunked<T extends { chunk: Uint8Array }>(codec: Encoder<T>, field: number) {
  return (message: T): Buffer => {
    const { chunk } = message;
    const head = codec.encode({ ...message, chunk: NO_BYTES });
    return Buffer.concat([
      head.tag(field, WireType.LengthDelimited).uint32(chunk.length).finish(),
      chunk,
    ]);
  };
}

/**
 * The same bytes on the wire as the generated service, which copies each message twice. For
 * large payloads, collecting those copies costs more than the ciphers do.
 */
export const CRYPTO_SERVICE = {
  ...CryptoServiceService,
  performStreamed: {
    ...CryptoServiceService.performStreamed,
    requestSerialize: chunked(PerformStreamedRequest, CHUNK_FIELD.request),
    responseSerialize: chunked(PerformStreamedResponse, CHUNK_FIELD.response),
  },
};

export const CryptoClient = makeGenericClientConstructor(
  CRYPTO_SERVICE,
  'caravan.v1.CryptoService',
) as unknown as typeof CryptoServiceClient;
