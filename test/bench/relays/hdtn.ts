// HDTN as one process. It listens on every interface, so it belongs in a network namespace.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from '../../harness/ports.js';
import { tempDir } from '../../harness/resources.js';
import type { Keys } from '../keys.js';
import {
  endpoint,
  linkWindow,
  RELAY_NODE,
  sinkNode,
  SOURCE_NODE,
  type Scenario,
} from '../scenario.js';
import { runPeer, type RelayKind } from './relay.js';

const MAX_BUNDLE_BYTES = 10_000_000;
const TCPCL = {
  convergenceLayer: 'tcpcl_v4',
  keepAliveIntervalSeconds: 0,
  tcpclV4MyMaxRxSegmentSizeBytes: 2 ** 20,
  tlsIsRequired: false,
};

async function configuration(scenario: Scenario, port: number, sinkPort: number): Promise<object> {
  const induct = {
    ...{ ...TCPCL, name: 'in', boundPort: port },
    ...{ numRxCircularBufferElements: 200, numRxCircularBufferBytesPerElement: 65_536 },
    ...{ certificatePemFile: '', privateKeyPemFile: '', diffieHellmanParametersPemFile: '' },
  };
  const outduct = {
    ...{ ...TCPCL, name: 'out', nextHopNodeId: sinkNode(0) },
    ...{ remoteHostname: '127.0.0.1', remotePort: sinkPort },
    maxNumberOfBundlesInPipeline: linkWindow(scenario),
    maxSumOfBundleBytesInPipeline: linkWindow(scenario) * MAX_BUNDLE_BYTES,
    ...{ tcpclAllowOpportunisticReceiveBundles: false, tryUseTls: false, useTlsVersion1_3: false },
    ...{ doX509CertificateVerification: false, verifySubjectAltNameInX509Certificate: false },
    certificationAuthorityPemFileForVerification: '',
  };
  return {
    ...{ hdtnConfigName: 'bench', userInterfaceOn: false, mySchemeName: 'ipn' },
    ...{ myNodeId: RELAY_NODE, myBpEchoServiceId: 2047, myRouterServiceId: 100 },
    ...{ myCustodialSsp: 'none', myCustodialServiceId: 0 },
    ...{ isAcsAware: false, acsMaxFillsPerAcsPacket: 100, acsSendPeriodMilliseconds: 1000 },
    retransmitBundleAfterNoCustodySignalMilliseconds: 10_000,
    maxBundleSizeBytes: MAX_BUNDLE_BYTES,
    maxIngressBundleWaitOnEgressMilliseconds: 2000,
    bufferRxToStorageOnLinkUpSaturation: false,
    ...{ maxLtpReceiveUdpPacketSizeBytes: 65_536, neighborDepletedStorageDelaySeconds: 0 },
    ...{ fragmentBundlesLargerThanBytes: 0, enforceBundlePriority: false },
    zmqBoundRouterPubSubPortPath: await freePort(),
    zmqBoundTelemApiPortPath: await freePort(),
    inductsConfig: { inductConfigName: 'in', inductVector: [induct] },
    outductsConfig: { outductConfigName: 'out', outductVector: [outduct] },
    storageConfig: {
      ...{ storageImplementation: 'asio_single_threaded', storageDeletionPolicy: 'never' },
      ...{ tryToRestoreFromDisk: false, autoDeleteFilesOnExit: true },
      totalStorageCapacityBytes: 8_192_000_000,
      storageDiskConfigVector: [{ name: 'disk', storeFilePath: './store.bin' }],
    },
  };
}

function bpsecPolicy(keys: Keys): object {
  const rule = (
    id: number,
    service: string,
    context: string,
    targets: number[],
    parameters: object,
  ): object => ({
    description: service,
    securityPolicyRuleId: id,
    securityRole: 'source',
    securitySource: endpoint(RELAY_NODE, 1),
    bundleSource: [endpoint(SOURCE_NODE, 1)],
    bundleFinalDestination: [endpoint(sinkNode(0), 1)],
    securityTargetBlockTypes: targets,
    securityService: service,
    securityContext: context,
    securityFailureEventSetReference: 'failures',
    securityContextParams: Object.entries({
      ...parameters,
      securityBlockCrc: 0,
      scopeFlags: 7,
    }).map(([paramName, value]) => ({ paramName, value })),
  });
  const cipher = { aesVariant: 256, ivSizeBytes: 12, keyFile: keys.bcb.hexFile };
  const events = [
    { eventId: 'sopCorruptedAtAcceptor', actions: ['removeSecurityOperationTargetBlock'] },
  ];
  return {
    bpsecConfigName: 'bench',
    policyRules: [
      rule(1, 'confidentiality', 'aesGcm', [1, 11], cipher),
      rule(2, 'integrity', 'hmacSha', [1], { shaVariant: 384, keyFile: keys.bib.hexFile }),
    ],
    securityFailureEventSets: [
      { name: 'failures', description: '', securityOperationEvents: events },
    ],
  };
}

export const HDTN: RelayKind = {
  name: 'HDTN',
  variable: 'CARAVAN_HDTN',
  async start(scenario, [sinkPort], keys) {
    const [cwd, port] = [tempDir(), await freePort()];
    const option = (name: string, content: object): string => {
      writeFileSync(join(cwd, `${name}.json`), JSON.stringify(content, null, 1));
      return `--${name}-file=${join(cwd, `${name}.json`)}`;
    };
    const always = { startTime: 0, endTime: 86_400, rateBitsPerSec: 0, owlt: 1 };
    const contacts = [
      { contact: 0, source: SOURCE_NODE, dest: RELAY_NODE, ...always },
      { contact: 1, source: RELAY_NODE, dest: sinkNode(0), ...always },
    ];
    const args = [
      option('hdtn-config', await configuration(scenario, port, sinkPort!)),
      option('contact-plan', { contacts }),
      ...(scenario.security === 'bpsec' ? [option('bpsec-config', bpsecPolicy(keys))] : []),
    ];
    return runPeer(join(process.env.CARAVAN_HDTN!, 'bin/hdtn-one-process'), args, cwd, port);
  },
};
