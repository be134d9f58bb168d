import { Module } from '@nestjs/common';
import { MediatorModule } from 'nestjs-mediator';
import { JobsModule } from 'nestjs-mediator/pg-boss';
import { fromHeader, TenancyModule } from 'nestjs-mediator/tenancy';
import { DatabaseModule } from './database/database.module.js';
import { OrdersModule } from './orders/orders.module.js';
import { ShopAccess } from './shop-access.js';
import { TimingPipeline } from './timing.pipeline.js';

@Module({
  imports: [
    MediatorModule.forRoot({ pipelines: { global: [TimingPipeline] } }),
    TenancyModule.forRoot({ sources: [fromHeader('x-tenant')], access: ShopAccess }),
    JobsModule.forRoot(),
    DatabaseModule,
    OrdersModule,
  ],
})
export class AppModule {}
