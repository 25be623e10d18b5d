import { join } from 'node:path';
import { nodeOf, parseEid } from '@caravan/bundle';
import type { CertificateInfo } from '@caravan/contracts';
import { readKeyBytes, requestTlsCertificate } from '@caravan/keys';
import type { Command } from 'commander';
import { writePrivateFile } from '../credentials/files.js';
import { withExamples } from '../terminal/help.js';
import { listOf, parsedBy, wholeNumber } from '../terminal/option-values.js';
import { note, printJson } from '../terminal/output.js';
import {
  fileData,
  GENERATION_MS,
  OUT,
  parseTimeMs,
  subcommand,
  withKeys,
  type CommonOptions,
} from './options.js';
import { emit, printOutcome, requireWritable, timeText } from './output.js';

interface Options extends CommonOptions {
  readonly name?: string;
  readonly ca?: string;
  readonly for?: string;
  readonly host?: string[];
  readonly bits?: number;
  readonly validUntil?: number;
  readonly out?: string;
}

const CA = ['--ca <name>', 'which authority, if the token has several'] as const;

const nodeId = parsedBy((text) => nodeOf(parseEid(text)));

function hostName(text: string): string {
  if (/^[\w.:*-]{1,253}$/.test(text)) return text;
  throw new RangeError('Give a DNS name or an IP address.');
}

function withExpiry(command: Command, usual: string): Command {
  return command.option('--valid-until <time>', `default: ${usual}`, parsedBy(parseTimeMs));
}

function tell(certificate: CertificateInfo | undefined): void {
  if (certificate === undefined) return;
  const { nodes, notAfterMs, serialNumber } = certificate;
  note(
    `Certified ${nodes.join(', ')} until ${timeText(notAfterMs)}, serial number ${serialNumber}.`,
  );
}

async function issueTlsFiles(options: Options & { for: string; out: string }): Promise<void> {
  const { for: node, out, host: hosts, ca: authority, validUntil: notAfterMs } = options;
  const made = await requestTlsCertificate({ commonName: node, endpoints: [node], hosts });
  const request = { authority, node, notAfterMs, request: Buffer.from(made.request) };
  const issued = await withKeys(options, (api) => api.issueCertificate(request));
  const files = { ca: join(out, 'ca.pem'), cert: join(out, 'cert.pem'), key: join(out, 'key.pem') };
  await writePrivateFile(files.key, made.key);
  await writePrivateFile(files.cert, issued.pem);
  await writePrivateFile(files.ca, issued.authorityPem);
  if (options.json) return printJson({ files, certificate: issued.certificate });
  tell(issued.certificate);
  note(`In the configuration of ${node}:\n  links:\n    tls: ${JSON.stringify(files)}`);
}

function defineAuthority(keys: Command): void {
  const ca = keys.command('ca').summary('Run a small certificate authority');
  ca.description("A small certificate authority for a lab. Its key is in this node's token.");
  withExamples(ca, 'caravan keys ca init --out ca.pem');

  const making = 'Make the authority. This node trusts it; others do after `caravan keys trust`';
  withExpiry(subcommand(ca, 'init', making, 'ca init --out ca.pem'), 'ten years')
    .option('--name <name>', 'the name of its key', 'lab-ca')
    .option('--bits <n>', '2048 (default), 3072 or 4096', wholeNumber(1))
    .option(...OUT)
    .action(async (options: Options) => {
      const { name, bits, validUntil: notAfterMs } = options;
      requireWritable(options.out);
      const request = { name, bits, purpose: 'certify', validity: { notAfterMs } };
      await withKeys(options, async (api) => {
        const { key } = await api.generateKey(request, GENERATION_MS);
        const { pem } = await api.exportKey({ key: key?.id });
        note(`Made the authority ${key?.id}. Give other nodes its certificate to trust.`);
        emit(pem, { key, pem }, options);
      });
    });

  const example = 'ca sign control.csr --for ipn:1.0 --out control.pem';
  withExpiry(
    subcommand(ca, 'sign <request>', 'Issue a certificate for a request', example),
    'a year',
  )
    .option('--for <node>', 'refuse a request that names any other node', nodeId)
    .option(...CA)
    .option(...OUT)
    .action(async (file: string, options: Options) => {
      const { ca: authority, for: node, validUntil: notAfterMs } = options;
      const request = { authority, node, notAfterMs, request: readKeyBytes(file) };
      requireWritable(options.out);
      const issued = await withKeys(options, (api) => api.issueCertificate(request));
      tell(issued.certificate);
      emit(issued.pem, issued, options);
    });

  const securing =
    'Make a key and certificate for TLS on TCPCL links (RFC 9174 §4.4). The key is a file';
  const tls = subcommand(
    ca,
    'tls',
    securing,
    'ca tls --for ipn:2.0 --host station.example --out tls',
  );
  withExpiry(tls, 'a year')
    .requiredOption('--for <node>', 'the node that it names', nodeId)
    .option('--host <name>', 'its DNS names and IP addresses', listOf(hostName))
    .requiredOption('--out <dir>', 'gets ca.pem, cert.pem and key.pem')
    .option(...CA)
    .action(issueTlsFiles);

  const revoking =
    'Revoke certificates, and write the new revocation list. With none, it only renews the list';
  subcommand(ca, 'revoke [certificates...]', revoking, 'ca revoke control.pem --out lab.crl')
    .option(...CA)
    .option(...OUT)
    .action(async (files: string[], options: Options) => {
      const request = { authority: options.ca, revoke: files.map((file) => fileData(file)) };
      requireWritable(options.out);
      const issued = await withKeys(options, (api) => api.issueRevocationList(request));
      note('It applies here now, and on other nodes once they have imported the list.');
      emit(issued.pem, issued, options);
    });
}

export function defineCertificates(keys: Command): void {
  const requesting =
    "Write a certificate request for a key pair. It has this node's IDs in subjectAltName";
  subcommand(keys, 'csr <key>', requesting, 'csr signing --out control.csr')
    .option(...OUT)
    .action(async (key: string, options: Options) => {
      const request = await withKeys(options, (api) => api.requestCertificate({ key }));
      emit(request.pem, request, options);
    });

  const trusting =
    "Make an authority's certificate a trust anchor. Revoke or destroy it like any key";
  subcommand(keys, 'trust <file>', trusting, 'trust ca.pem')
    .option('--name <name>', 'default: the name of the file')
    .action(async (file: string, options: Options) => {
      const request = { file: fileData(file), name: options.name, purposes: ['certify'] };
      printOutcome(await withKeys(options, (api) => api.importKeys(request)), options);
    });

  defineAuthority(keys);
}
