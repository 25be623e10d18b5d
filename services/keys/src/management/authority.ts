// The node as a certificate authority.
import type {
  IssueCertificateRequest,
  IssueCertificateResponse,
  IssueRevocationListRequest,
  IssueRevocationListResponse,
} from '@caravan/contracts';
import { toPem } from '../asn1.js';
import { KeyFileProblem } from '../key-files/contents.js';
import { textOf } from '../key-files/key-file.js';
import { pemBlocks } from '../key-files/pem.js';
import { modulusBytes } from '../software/rsa.js';
import type { HeldKey } from '../store/holdings.js';
import { isIssuedBy, parseCertificate, type Certificate } from '../x509/certificate.js';
import { certify, type Issuer } from '../x509/issue.js';
import { readRequest } from '../x509/request.js';
import { issueRevocationList } from '../x509/revocation-list.js';
import { describeCertificate, describeList } from './describe.js';
import type { Desk } from './desk.js';
import { ownerOf } from './drafts.js';
import { signerFor } from './generate.js';
import { keysIn, openFile } from './import.js';
import { exportPublic } from './public-side.js';
import { invalid, unmet } from './refusal.js';
import { installList, listOf } from './revocation-lists.js';
import { checkTime, DAY_MS } from './times.js';

const CERTIFICATE_MS = 365 * DAY_MS;
const LIST_MS = 365 * DAY_MS;
/** Allows for a peer whose clock is behind. */
const BACKDATING_MS = DAY_MS;
const MIN_MODULUS_BYTES = 256;

function authorityOf(desk: Desk, name: string): Issuer & { key: HeldKey; own: Certificate } {
  const isAuthority = (key: HeldKey): boolean =>
    key.purposes.includes('certify') && key.privateKey !== undefined && desk.isAccepted(key);
  const names = [...new Set(desk.keys.filter(isAuthority).map((key) => key.name))];
  if (name === '' && names.length !== 1) {
    throw unmet(
      names.length === 0
        ? 'this node has no authority; make one with `caravan keys ca init`'
        : `name one of this node's authorities: ${names.join(', ')}`,
    );
  }
  const key = desk.current(name || String(names[0]));
  const [own] = key.certificates;
  if (!isAuthority(key) || own === undefined)
    throw unmet(`${key.id} is not an authority of this node`);
  const objection = desk.holdings.ring.objection(key, desk.nowMs);
  if (objection !== undefined) throw unmet(objection);
  return { ...signerFor(key), name: own.structure.tbsCertificate.subject, key, own };
}

function requestIn(bytes: Uint8Array): Uint8Array {
  try {
    const blocks = pemBlocks(textOf(bytes));
    const request = blocks.find(({ label }) => label.endsWith('CERTIFICATE REQUEST'));
    if (request || blocks.length === 0) return request?.der ?? bytes;
    throw invalid(`this is a ${blocks[0]?.label}, and not a request from \`caravan keys csr\``);
  } catch (error) {
    throw error instanceof KeyFileProblem ? invalid(error.message) : error;
  }
}

export async function issueCertificate(
  desk: Desk,
  request: IssueCertificateRequest,
): Promise<IssueCertificateResponse> {
  const authority = authorityOf(desk, request.authority);
  const asked = readRequest(requestIn(request.request));
  const node = ownerOf(request.node);
  if (node !== undefined && asked.endpoints.some((endpoint) => endpoint !== node)) {
    throw unmet(`the request names ${asked.endpoints.join(', ')}, and not only ${node}`);
  }
  const endpoints = node === undefined ? asked.endpoints : [node];
  if (endpoints.length === 0) throw invalid('the request names no node; say which one it is for');
  if (
    asked.publicKey.asymmetricKeyType === 'rsa' &&
    modulusBytes(asked.publicKey) < MIN_MODULUS_BYTES
  ) {
    throw invalid(`the key in the request has fewer than ${MIN_MODULUS_BYTES * 8} bits`);
  }
  const wantedMs = checkTime(request.notAfterMs) ?? desk.nowMs + CERTIFICATE_MS;
  if (wantedMs <= desk.nowMs) throw invalid('the certificate would have expired already');
  const period = {
    notBeforeMs: desk.nowMs - BACKDATING_MS,
    notAfterMs: Math.min(wantedMs, authority.own.notAfterMs),
  };
  const profile = { ...asked, endpoints, commonName: asked.commonName || String(endpoints[0]) };
  const issued = parseCertificate(await certify(asked.publicKey, profile, period, authority));
  const detail = `for ${endpoints.join(' ')}, serial number ${issued.x509.serialNumber}`;
  desk.audit('issue-certificate', authority.key.id, detail);
  const chain = [issued, ...authority.key.certificates.filter((each) => !each.isSelfSigned)];
  return {
    pem: chain.map(({ der }) => toPem('CERTIFICATE', der)).join(''),
    authorityPem: exportPublic(authority.key),
    certificate: describeCertificate(issued),
  };
}

export async function issueList(
  desk: Desk,
  request: IssueRevocationListRequest,
): Promise<IssueRevocationListResponse> {
  const authority = authorityOf(desk, request.authority);
  const revoked: Certificate[] = [];
  for (const data of request.revoke) {
    const file = await openFile(data);
    const entries = keysIn(file, undefined, false).map(({ entry }) => entry);
    const [certificate] = entries.flatMap((entry) =>
      entry.kind === 'secret' ? [] : entry.certificates,
    );
    if (!certificate || certificate.isSelfSigned || !isIssuedBy(certificate, authority.own)) {
      throw unmet(`${file.file} is not a certificate that ${authority.key.id} has issued`);
    }
    revoked.push(certificate);
  }
  const period = { nowMs: desk.nowMs, nextUpdateMs: desk.nowMs + LIST_MS };
  const list = await issueRevocationList(authority, listOf(desk, authority.own), revoked, period);
  return { pem: toPem('X509 CRL', list.der), list: describeList(installList(desk, list)) };
}
