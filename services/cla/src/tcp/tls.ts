import { X509Certificate } from 'node:crypto';
import { isIP, type Socket } from 'node:net';
import { connect, createSecureContext, createServer, type TLSSocket } from 'node:tls';
import { nodeOf, type Eid, type NodeId } from '@caravan/bundle';
import { DocumentError, readText } from '@caravan/documents';
import { messageOf, resolvePath, type Config } from '@caravan/platform';
import { AsnConvert } from '@peculiar/asn1-schema';
import {
  Certificate,
  DisplayText,
  id_ce_subjectAltName,
  SubjectAlternativeName,
  Version,
} from '@peculiar/asn1-x509';

/** RFC 9174 §8.10. */
const ID_ON_BUNDLE_EID = '1.3.6.1.5.5.7.8.11';

interface Credentials {
  readonly cert: string;
  readonly key: string;
  readonly ca: string;
  readonly minVersion: 'TLSv1.3';
}

/** Read for each handshake, so that a renewed certificate needs no restart. */
function readCredentials(config: Config): Credentials {
  const files = config.links.tls;
  if (!files)
    throw new DocumentError('links.tls', [{ message: 'it is not set, but a link asks for TLS' }]);
  const read = (name: keyof typeof files): string => {
    try {
      return readText(resolvePath(config, files[name]));
    } catch (cause) {
      throw new DocumentError(`links.tls.${name}`, [{ message: messageOf(cause) }], { cause });
    }
  };
  return { cert: read('cert'), key: read('key'), ca: read('ca'), minVersion: 'TLSv1.3' };
}

export function checkTlsSettings(config: Config): void {
  const credentials = readCredentials(config);
  try {
    createSecureContext(credentials);
  } catch (cause) {
    const message = `cert and key must be PEM files that belong together (${messageOf(cause)})`;
    throw new DocumentError('links.tls', [{ message }], { cause });
  }
  if (!credentials.ca.includes('-----BEGIN CERTIFICATE-----')) {
    throw new DocumentError('links.tls.ca', [{ message: 'the file has no certificate in PEM' }]);
  }
  if (!nodeIdsIn(new X509Certificate(credentials.cert).raw).includes(config.id)) {
    const message = `it must name ${config.id} in a subjectAltName otherName of type ${ID_ON_BUNDLE_EID}`;
    throw new DocumentError('links.tls.cert', [{ message }]);
  }
}

/** RFC 9174 §4.4.1: endpoint IDs that are not node IDs do not count. */
function nodeIdsIn(der: Uint8Array): NodeId[] {
  const { version, extensions } = AsnConvert.parse(der, Certificate).tbsCertificate;
  const names = extensions?.find(({ extnID }) => extnID === id_ce_subjectAltName);
  if (version !== Version.v3 || names === undefined) return [];
  return [...AsnConvert.parse(names.extnValue, SubjectAlternativeName)].flatMap(({ otherName }) => {
    if (otherName?.typeId !== ID_ON_BUNDLE_EID) return [];
    const eid = AsnConvert.parse(otherName.value, DisplayText).ia5String ?? '';
    const node = nodeOf(eid as Eid);
    return eid === node || eid === `${node}/` ? [node] : [];
  });
}

/** RFC 9174 §4.4.3: TLS 1.3 with certificates from both sides. Only the side that dialled has a host. */
export async function handshake(
  config: Config,
  socket: Socket,
  host: string | undefined,
): Promise<{ secure: TLSSocket; nodeIds: NodeId[] }> {
  const options = { ...readCredentials(config), rejectUnauthorized: true, allowHalfOpen: true };
  const secure = await new Promise<TLSSocket>((resolve, reject) => {
    if (host === undefined) {
      createServer({ ...options, requestCert: true }, resolve)
        .on('tlsClientError', (error, client) =>
          reject(client.authorizationError ? new Error(String(client.authorizationError)) : error),
        )
        .emit('connection', socket);
      return;
    }
    const servername = isIP(host) ? undefined : host;
    // It is the node ID that is checked, once the peer has announced it, and not the host's name.
    const client = connect({
      ...options,
      socket,
      servername,
      checkServerIdentity: () => undefined,
    });
    client.once('secureConnect', () => resolve(client)).on('error', reject);
  });
  return { secure, nodeIds: nodeIdsIn(secure.getPeerCertificate().raw) };
}
