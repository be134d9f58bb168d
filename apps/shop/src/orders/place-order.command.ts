import { IsInt, IsString, Length, Max, Min } from 'class-validator';
import { Command, MessageName } from 'nestjs-mediator';

@MessageName('orders.place')
export class PlaceOrder extends Command<{ id: string }> {
  @IsString() @Length(1, 20) readonly sku: string;
  @IsInt() @Min(1) @Max(100) readonly quantity: number;

  constructor(sku: string, quantity: number) {
    super();
    this.sku = sku;
    this.quantity = quantity;
  }
}
