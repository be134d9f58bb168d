import { Module } from '@nestjs/common';
import { Service, tableExists } from '../../platform/services/service.js';
import { MembersModule } from '../members/members.module.js';
import { BillingPolicy } from './billing-policy.js';
import { EndBoostAction, EndBoostHandler } from './boosts/end-boost.js';
import { GrantBoostAction, GrantBoostHandler } from './boosts/grant-boost.js';
import { ListBoostsAction, ListBoostsHandler } from './boosts/list-boosts.js';
import { FeatureSeeder, PackageSeeder } from './catalog/catalog.seeders.js';
import { EntitledPipeline, ReleasesPipeline } from './entitled.js';
import { FindExpiredHandler, RecordExpiredHandler } from './expiry.js';
import { CancelPackageAction, CancelPackageHandler } from './packages/cancel-package.js';
import { GiveStarterPackage } from './packages/give-starter-package.js';
import { HeldPackages } from './packages/held-packages.js';
import { ListPackagesAction, ListPackagesHandler } from './packages/list-packages.js';
import { ProvisionPackageAction, ProvisionPackageHandler } from './packages/provision-package.js';
import {
  ReactivatePackageAction,
  ReactivatePackageHandler,
} from './packages/reactivate-package.js';
import { RenewPackageAction, RenewPackageHandler } from './packages/renew-package.js';
import { SuspendPackageAction, SuspendPackageHandler } from './packages/suspend-package.js';
import { EndTrialHandler } from './trials/end-trial.js';
import { GetTrialAction, GetTrialHandler } from './trials/get-trial.js';
import { RemindOfTrialHandler } from './trials/remind-of-trial.js';
import { StartTrialAction, StartTrialHandler } from './trials/start-trial.js';
import { TrialSaga } from './trials/trial.saga.js';
import { Trials } from './trials/trials.js';
import { AlertOwners } from './usage/alert-owners.js';
import { CheckEntitlementAction, CheckEntitlementHandler } from './usage/check-entitlement.js';
import { Ledger } from './usage/ledger.js';
import { Quotas } from './usage/quotas.js';
import { RecordUsageAction, RecordUsageHandler } from './usage/record-usage.js';
import { Standings } from './usage/standings.js';
import {
  SummarizeEntitlementsAction,
  SummarizeEntitlementsHandler,
} from './usage/summarize-entitlements.js';

@Module({
  imports: [MembersModule],
  providers: [
    AlertOwners,
    BillingPolicy,
    CancelPackageHandler,
    CheckEntitlementHandler,
    EndBoostHandler,
    EndTrialHandler,
    EntitledPipeline,
    FeatureSeeder,
    FindExpiredHandler,
    GetTrialHandler,
    GiveStarterPackage,
    GrantBoostHandler,
    HeldPackages,
    Ledger,
    ListBoostsHandler,
    ListPackagesHandler,
    PackageSeeder,
    ProvisionPackageHandler,
    Quotas,
    ReactivatePackageHandler,
    RecordExpiredHandler,
    RecordUsageHandler,
    ReleasesPipeline,
    RemindOfTrialHandler,
    RenewPackageHandler,
    Standings,
    StartTrialHandler,
    SummarizeEntitlementsHandler,
    SuspendPackageHandler,
    Trials,
    TrialSaga,
  ],
})
@Service({
  code: 'entitlements',
  name: 'Entitlements',
  version: '1.0.0',
  requires: { workspaces: '^1', namespaces: '^1', members: '^1', mail: '^1' },
  optional: { activity: '^1' },
  health: tableExists('usage_meter'),
})
export class EntitlementsModule {}

@Module({
  controllers: [
    SummarizeEntitlementsAction,
    CheckEntitlementAction,
    RecordUsageAction,
    ListPackagesAction,
    ListBoostsAction,
    ProvisionPackageAction,
    SuspendPackageAction,
    ReactivatePackageAction,
    CancelPackageAction,
    RenewPackageAction,
    GrantBoostAction,
    EndBoostAction,
    StartTrialAction,
    GetTrialAction,
  ],
})
export class EntitlementsRoutes {}
