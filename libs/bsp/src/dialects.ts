import type { DialectName } from '@caravan/bundle';
import type { SignatureScheme, Wrapping } from '@caravan/crypto';

/** Where the implementations of RFC 6257 differ from it. The forms are those of §3.4. */
export interface Dialect {
  /** Strict form: whether the results of PIBs, PCBs and ESBs are left out, like those of BABs. */
  readonly omitsAllResults: boolean;
  /** Strict form: whether block flags take eight bytes, and lose the "forwarded" bit. */
  readonly widensStrictFlags: boolean;
  /** Strict form: whether the receiver writes the dictionary anew, so that it has to be sent that way. */
  readonly rebuildsDictionary: boolean;

  /** Mutable form: the masked flags in eight bytes, or in four bytes whether any is set. */
  readonly flags: 'masked' | 'any-set';
  readonly blockFlagMask: number;
  /** Mutable form: whether the primary block's length counts the whole structure, or what follows. */
  readonly lengthCountsItself: boolean;
  readonly eidSeparator: ':' | '';
  readonly referencesHaveLength: boolean;
  /** Mutable form: whether the SDNV fields of a security block take eight bytes. */
  readonly widensFields: boolean;
  /** Mutable form: whether a security block's length is that after widening, or that on the wire. */
  readonly widensLength: boolean;
  readonly coversCurrentPib: boolean;
  readonly coversEarlierResults: boolean;
  /** Mutable form: whether a fragment adds the first two bytes of its dictionary. */
  readonly coversDictionaryStart: boolean;

  readonly signature: SignatureScheme;
  readonly wrapping: Wrapping;
  /** Whether a PIB has the block type of a PCB. */
  readonly mistypesPib: boolean;
  /** Whether security source and destination are given even where they are the bundle's own. */
  readonly alwaysNamesNodes: boolean;
  /** Whether several ESBs may share one key. */
  readonly correlatesEsbs: boolean;
  readonly babFlags: number;
  /** What is wrong with the fragment range of a block that was added to a fragment. */
  readonly rangeFault: 'none' | 'missing-in-pib' | 'garbled';
}

const RFC: Dialect = {
  omitsAllResults: false,
  widensStrictFlags: false,
  rebuildsDictionary: false,
  flags: 'masked',
  blockFlagMask: 0x77,
  lengthCountsItself: true,
  eidSeparator: ':',
  referencesHaveLength: false,
  widensFields: true,
  widensLength: false,
  coversCurrentPib: true,
  coversEarlierResults: true,
  coversDictionaryStart: false,
  signature: 'cms',
  wrapping: 'cms',
  mistypesPib: false,
  alwaysNamesNodes: false,
  correlatesEsbs: true,
  babFlags: 0,
  rangeFault: 'none',
};

export const DIALECTS: Readonly<Record<DialectName, Dialect>> = {
  rfc: RFC,
  'ibr-dtn': {
    ...RFC,
    omitsAllResults: true,
    rebuildsDictionary: true,
    flags: 'any-set',
    lengthCountsItself: false,
    referencesHaveLength: true,
    widensLength: true,
    coversEarlierResults: false,
    signature: 'pkcs1',
    wrapping: 'oaep',
    correlatesEsbs: false,
    babFlags: 0x10,
    rangeFault: 'missing-in-pib',
  },
  dtn2: {
    ...RFC,
    widensStrictFlags: true,
    blockFlagMask: 0x57,
    eidSeparator: '',
    widensFields: false,
    coversCurrentPib: false,
    coversDictionaryStart: true,
    signature: 'cms-detached',
    wrapping: 'cms-3des',
    mistypesPib: true,
    alwaysNamesNodes: true,
    rangeFault: 'garbled',
  },
};

/** Draft 01 §4.2 and §4.3 use RSA without CMS. */
export const DRAFT_01: Dialect = { ...RFC, signature: 'pkcs1', wrapping: 'pkcs1' };
