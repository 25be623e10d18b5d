// The files that a live HDTN is started with, here and in the benchmark.
import { join } from 'node:path';
import { freePort } from '../harness/ports.js';
import { writeFiles } from '../harness/resources.js';

export const MAX_BUNDLE_BYTES = 10_000_000;

/** HDTN wants these of a TCPCL version 4 link even where it has no TLS. */
export const WITHOUT_TLS = {
  induct: {
    tlsIsRequired: false,
    certificatePemFile: '',
    privateKeyPemFile: '',
    diffieHellmanParametersPemFile: '',
  },
  outduct: {
    tlsIsRequired: false,
    tryUseTls: false,
    useTlsVersion1_3: false,
    doX509CertificateVerification: false,
    verifySubjectAltNameInX509Certificate: false,
    certificationAuthorityPemFileForVerification: '',
  },
};

/** A relay with one link in and one out, both always open. Nodes are given by their numbers. */
export interface HdtnRelay {
  readonly name: string;
  readonly node: number;
  readonly previousHop: number;
  readonly nextHop: number;
  /** Where it listens, and where the next hop does. */
  readonly port: number;
  readonly nextHopPort: number;
  /** The settings of the two links, under HDTN's names. */
  readonly induct: object;
  readonly outduct: object;
  readonly aggregatesSignals: boolean;
  readonly storageBytes: number;
}

async function configuration(relay: HdtnRelay): Promise<object> {
  const induct = { name: 'in', boundPort: relay.port, ...relay.induct };
  const outduct = {
    name: 'out',
    nextHopNodeId: relay.nextHop,
    remoteHostname: '127.0.0.1',
    remotePort: relay.nextHopPort,
    ...relay.outduct,
  };
  return {
    hdtnConfigName: relay.name,
    userInterfaceOn: false,
    mySchemeName: 'ipn',
    myNodeId: relay.node,
    myBpEchoServiceId: 2047,
    myRouterServiceId: 100,
    myCustodialSsp: 'none',
    myCustodialServiceId: 0,
    isAcsAware: relay.aggregatesSignals,
    acsMaxFillsPerAcsPacket: 100,
    acsSendPeriodMilliseconds: 1000,
    retransmitBundleAfterNoCustodySignalMilliseconds: 10_000,
    maxBundleSizeBytes: MAX_BUNDLE_BYTES,
    maxIngressBundleWaitOnEgressMilliseconds: 2000,
    bufferRxToStorageOnLinkUpSaturation: false,
    maxLtpReceiveUdpPacketSizeBytes: 65_536,
    neighborDepletedStorageDelaySeconds: 0,
    fragmentBundlesLargerThanBytes: 0,
    enforceBundlePriority: false,
    zmqBoundRouterPubSubPortPath: await freePort(),
    zmqBoundTelemApiPortPath: await freePort(),
    inductsConfig: { inductConfigName: 'in', inductVector: [induct] },
    outductsConfig: { outductConfigName: 'out', outductVector: [outduct] },
    storageConfig: {
      storageImplementation: 'asio_single_threaded',
      storageDeletionPolicy: 'never',
      tryToRestoreFromDisk: false,
      autoDeleteFilesOnExit: true,
      totalStorageCapacityBytes: relay.storageBytes,
      storageDiskConfigVector: [{ name: 'disk', storeFilePath: './store.bin' }],
    },
  };
}

/** Writes a file, and returns the argument of `hdtn-one-process` that names it. */
export function fileArgument(folder: string, option: string, content: object): string {
  writeFiles(folder, { [`${option}.json`]: JSON.stringify(content, null, 1) });
  return `--${option}-file=${join(folder, `${option}.json`)}`;
}

/** Writes the configuration and the contact plan, and returns the arguments that name them. */
export async function relayArguments(folder: string, relay: HdtnRelay): Promise<string[]> {
  const always = { startTime: 0, endTime: 86_400, rateBitsPerSec: 0, owlt: 1 };
  const contacts = [
    { contact: 0, source: relay.previousHop, dest: relay.node, ...always },
    { contact: 1, source: relay.node, dest: relay.nextHop, ...always },
  ];
  return [
    fileArgument(folder, 'hdtn-config', await configuration(relay)),
    fileArgument(folder, 'contact-plan', { contacts }),
  ];
}
