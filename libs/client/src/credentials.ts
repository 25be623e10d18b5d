import { join } from 'node:path';
import { readText } from '@caravan/documents';
import { credentials, type ChannelCredentials } from '@grpc/grpc-js';
import { CaravanError } from './errors.js';

/** In PEM. */
export interface Credentials {
  readonly ca: Buffer;
  readonly cert: Buffer;
  readonly key: Buffer;
}

/** The name in the API's certificate, whatever address it is reached by. */
export const SERVER_NAME = 'gateway';

/** Reads ca.pem, cert.pem and key.pem, as `caravan access issue` writes them. */
export function readCredentials(folder: string): Credentials {
  const read = (name: string): Buffer => {
    try {
      return Buffer.from(readText(join(folder, name)));
    } catch (cause) {
      const message = `${(cause as Error).message}; credentials are a folder with ca.pem, cert.pem and key.pem`;
      throw new CaravanError('UNAUTHENTICATED', message, { cause });
    }
  };
  return { ca: read('ca.pem'), cert: read('cert.pem'), key: read('key.pem') };
}

export function channelCredentials({ ca, cert, key }: Credentials): ChannelCredentials {
  try {
    return credentials.createSsl(ca, key, cert, {
      // The authority also signs for applications, and none of those may pose as the API.
      checkServerIdentity: (_host, { subject }) =>
        subject.CN === SERVER_NAME ? undefined : new Error("its certificate is not a gateway's"),
    });
  } catch (cause) {
    const message = `the credentials cannot be used: ${(cause as Error).message}`;
    throw new CaravanError('UNAUTHENTICATED', message, { cause });
  }
}
