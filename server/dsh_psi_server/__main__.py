from dsh_psi_server.cli import main

if __name__ == "__main__":
    main()
