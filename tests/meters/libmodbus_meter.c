/* An SDM630 served by libmodbus. With no argument it prints a TCP port; with one, it speaks RTU on that
 * file descriptor. */
#include <arpa/inet.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>

static void accept_tcp(modbus_t *bus) {
    int listener = modbus_tcp_listen(bus, 1);
    struct sockaddr_in address;
    socklen_t size = sizeof address;
    getsockname(listener, (struct sockaddr *)&address, &size);
    printf("%d\n", ntohs(address.sin_port));
    fflush(stdout);
    modbus_tcp_accept(bus, &listener);
}

int main(int argc, char **argv) {
    modbus_t *bus = argc > 1 ? modbus_new_rtu("pty", 9600, 'N', 8, 1) : modbus_new_tcp("127.0.0.1", 0);
    modbus_set_slave(bus, 7);
    if (argc > 1)
        modbus_set_socket(bus, atoi(argv[1]));
    else
        accept_tcp(bus);

    modbus_mapping_t *map = modbus_mapping_new(0, 0, 0, 74); /* ends before the export counter */
    map->tab_input_registers[52] = 0x454B, map->tab_input_registers[53] = 0x2000; /* 3250 W */
    map->tab_input_registers[72] = 0x4640, map->tab_input_registers[73] = 0xE600; /* 12345.5 kWh */

    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    for (int length; (length = modbus_receive(bus, request)) >= 0;)
        if (length > 0) modbus_reply(bus, request, length, map);
}
