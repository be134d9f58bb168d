import { Matches } from 'class-validator';
import type { FeatureType } from '../rules/allowance.js';
import type { Reset } from '../rules/periods.js';

export interface FeatureDefinition {
  name: string;
  category: string;
  type: FeatureType;
  /** Never, by default. */
  reset?: Reset;
  workspaceWide?: boolean;
  /** Features that draw on this one's pool: their names, by code. */
  children?: Record<string, string>;
}

export const FEATURES = {
  'projects.count': { name: 'Projects', category: 'projects', type: 'limit', workspaceWide: true },
  'documents.created': {
    name: 'New documents',
    category: 'projects',
    type: 'limit',
    reset: { kind: 'monthly' },
  },
  'ai.credits': {
    name: 'AI credits',
    category: 'ai',
    type: 'limit',
    reset: { kind: 'monthly' },
    children: { 'ai.summaries': 'Summaries', 'ai.translations': 'Translations' },
  },
  'imports.rows': {
    name: 'Imported rows',
    category: 'integrations',
    type: 'limit',
    reset: { kind: 'rolling', days: 7 },
  },
  'webhooks.access': {
    name: 'Webhooks',
    category: 'integrations',
    type: 'boolean',
    workspaceWide: true,
  },
  'webhooks.count': {
    name: 'Webhook URLs',
    category: 'integrations',
    type: 'limit',
    workspaceWide: true,
  },
  'support.tickets': {
    name: 'Support tickets',
    category: 'support',
    type: 'unlimited',
    reset: { kind: 'monthly' },
  },
} as const satisfies Record<string, FeatureDefinition>;

export type PoolCode = keyof typeof FEATURES;
type ChildrenOf<Definition> = Definition extends { children: infer All } ? keyof All : never;
export type FeatureCode = PoolCode | ChildrenOf<(typeof FEATURES)[PoolCode]>;

interface PackageDefinition {
  code: string;
  name: string;
  base: boolean;
  limits: Partial<Record<PoolCode, number | true>>;
}

/** What every new workspace starts with. */
export const STARTER_PACKAGE = 'free';

export const PACKAGES: readonly PackageDefinition[] = [
  {
    code: 'free',
    name: 'Free',
    base: true,
    limits: {
      'projects.count': 3,
      'documents.created': 100,
      'ai.credits': 100,
      'imports.rows': 1000,
      // For the day that a boost enables webhooks.
      'webhooks.count': 1,
    },
  },
  {
    code: 'pro',
    name: 'Pro',
    base: true,
    limits: {
      'projects.count': 100,
      'documents.created': 10_000,
      'ai.credits': 1000,
      'imports.rows': 100_000,
      'webhooks.access': true,
      'webhooks.count': 10,
      'support.tickets': true,
    },
  },
  {
    code: 'enterprise',
    name: 'Enterprise',
    base: true,
    limits: {
      'projects.count': true,
      'documents.created': true,
      'ai.credits': true,
      'imports.rows': true,
      'webhooks.access': true,
      'webhooks.count': 50,
      'support.tickets': true,
    },
  },
  { code: 'extra-projects', name: '10 projects', base: false, limits: { 'projects.count': 10 } },
  { code: 'extra-credits', name: '500 AI credits', base: false, limits: { 'ai.credits': 500 } },
];

/** The code of a feature or a package. */
export function IsCode(): PropertyDecorator {
  return Matches(/^[a-z][a-z0-9._-]{0,63}$/, {
    message: '$property must be a code of up to 64 lower-case letters, digits, dots and dashes',
  });
}
