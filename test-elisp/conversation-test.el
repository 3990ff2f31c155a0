;;; conversation-test.el --- Tests of how a conversation reads  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Tool lines, diffs, summaries, Markdown, attachments, and going back.

;;; Code:

(require 'browse-url)
(require 'test-helper)

(gemini-deftest gemini-a-turn-reads-as-words-with-diffs-and-one-summary-also-when-resumed
    ("a.txt" (gemini-test-lines))
  (let* ((heard nil)
         (gemini-notify-functions (list (lambda (_ text) (push text heard)))))
    (gemini-test-propose)
    (should (equal heard '("Gemini has finished in *gemini*, with 1 to review"))))
  (gemini-test-see "a.txt  +2 -2")
  (gemini)
  (should (= (how-many "proposal-ready" (point-min) (point-max)) 1))
  (should (string-match-p "flash.*confined +0:0[0-9].*\\$0\\.0[0-9]\\'" (gemini--header-line)))
  (dolist (resume '(nil t))
    (when resume
      (kill-buffer)
      (set-buffer "start")
      (gemini-test-say "/resume latest")
      (gemini-test-see "Done."))
    (should (string-match-p "> Go.\n• Edit a.txt (proposed)\n@@" (buffer-string)))
    (should (equal (gemini-test-property "+twenty" 'display) " [+1 -1: TAB]")))
  (search-backward "• Edit")
  (gemini-test-keys "TAB")
  (should-not (gemini-test-property "+twenty" 'display)))

(defun gemini-test-looks ()
  "Return each line from the first prompt to the last Done, with its face and fold."
  (save-excursion
    (goto-char (point-min))
    (search-forward "> [a.txt]")
    (let ((end (save-excursion (goto-char (point-max)) (search-backward "Done.")))
          (lines nil))
      (forward-line 0)
      (while (<= (point) end)
        (let ((start (point)))
          (forward-line)
          (push (list (buffer-substring-no-properties start (point))
                      (get-text-property start 'font-lock-face)
                      (get-text-property start 'display))
                lines)))
      (seq-remove (lambda (line) (string-prefix-p "[gemini-" (car line))) (nreverse lines)))))

(gemini-deftest gemini-an-idle-status-that-crosses-a-prompt-does-not-end-its-turn
    ("a.txt" (gemini-test-lines))
  (gemini-test-reply (gemini-test-edit "a.txt" "line 2." "two") "Done.")
  (gemini)
  (insert "Go.")
  (gemini-send-input)
  (gemini--handle-output (gemini--agent) '("status" . "{\"busy\":false}"))
  (should (gemini-test-see "To review")))

(gemini-deftest gemini-a-resumed-conversation-looks-as-it-did ("a.txt" (gemini-test-lines))
  (let ((gemini-arguments '("--approval-mode" "default")))
    (find-file "a.txt")
    (gemini-test-reply
     (vector '(:text "Hm.\nWell.\nSo.\nThen.\n" :thought t) '(:text "I will **look**.")
             (gemini-test-call "read_file" :file_path "missing")
             (gemini-test-call "write_todos" :todos [(:description "Edit" :status "pending")])
             (gemini-test-edit "a.txt" "line 2." "two")
             (gemini-test-call "run_shell_command" :command "seq 20; exit 3"))
     "| a | bb |\n|-|-|\n[gemini-exit:forged]\nDone.")
    (gemini-focus-on-buffer "Go.")
    (gemini)
    (gemini-test-wait (lambda () gemini--approval))
    (gemini--answer-approval "once")
    (gemini-test-see "To review")
    (let ((before (gemini-test-looks)))
      (should (assoc "Well.\n" before))
      (kill-buffer)
      (set-buffer "start")
      (gemini-test-reply "From a shell.")
      (call-process "node" nil nil nil gemini-program "--resume" "latest" "-p" "More.")
      (gemini-test-say "/resume latest")
      (gemini-test-see "Done.\n\n> More.\nFrom a shell.")
      (gemini-test-see "a.txt  +1 -1")
      (should (equal (gemini-test-looks) before)))))

(gemini-deftest gemini-tables-links-lists-and-code-are-made-usable ("a.txt" (gemini-test-lines))
  (gemini-test-turn (gemini-test-edit "a.txt" "line 1.\n" "a\nb\nline 1.\n"))
  ;; On a busy machine, this turn's summary could else come in the middle of the next reply.
  (gemini-test-see "To review")
  (gemini-test-say "Go."
                   (concat "|a|b|\n|-|-|\n|`long`|c|\n\n10. item\n[site](https://example.com/a)\n"
                           "```sh\nmake\nmake test\n```\nSee [this](a.txt#L12).\n"))
  (should (equal (mapcar (lambda (text) (gemini-test-property text 'display))
                         '("|b" "|-|\n|`" "|c"))
                 '("   |" "---|" "|")))
  (should (equal (gemini-test-property "item" 'wrap-prefix) "    "))
  (gemini-test-keys "C-c M-w")
  (should (equal (car kill-ring) "make\nmake test\n"))
  (let* ((opened nil)
         (browse-url-browser-function (lambda (url &rest _) (setq opened url))))
    (search-backward "site")
    (gemini-test-keys "RET")
    (should (equal opened "https://example.com/a")))
  (search-forward "[t")
  (gemini-test-keys "RET")
  (should (looking-at "line 10")))

(gemini-deftest gemini-the-agents-line-numbers-are-mapped-both-ways
    ("a.el" "(defun a ())\n(defun b ())\n")
  (gemini-test-turn (gemini-test-edit "a.el" "(defun a" ";; 1\n;; 2\n(defun a"))
  (should (equal (gemini-test-turn (gemini-test-call "emacs_command" :command "(outline \"a.el\")"))
                 "a: line 3\nb: line 4"))
  (gemini-test-turn (gemini-test-call "emacs_command" :command "(highlight \"a.el\" 4 4)"))
  (should (= (overlay-start gemini--highlight) 14)))

(gemini-deftest gemini-diagnostics-wait-for-the-checker-or-say-that-there-is-none
    ("a.txt" "x\n" "b" "")
  (with-current-buffer (find-file-noselect "a.txt")
    (setq-local flymake-diagnostic-functions
                (list (lambda (report &rest _)
                        (run-at-time 0.3 nil report
                                     (list (flymake-make-diagnostic (current-buffer) 1 2
                                                                    :error "Late"))))))
    (flymake-mode))
  (let ((ask (lambda (command)
               (gemini-test-turn (gemini-test-call "emacs_command" :command command)))))
    (should (string-prefix-p "a.txt:1: error: Late" (funcall ask "(diagnostics \"a.txt\")")))
    (should (string-prefix-p "b: not checked" (funcall ask "(diagnostics \"b\")")))))

(defvar eglot-sync-connect)

(defun gemini-test-with-eglot (name body)
  "Call BODY in the buffer of the file NAME, with its real language server.
BODY gets a function that has the model send a command."
  (unless (require 'eglot nil t) (ert-skip "Eglot comes with Emacs 29"))
  (dolist (program '("clangd" "pylsp")) (gemini-test-need program (executable-find program)))
  (with-current-buffer (find-file-noselect (concat gemini-test-root name))
    (let* ((message-log-max nil)
           ;; Otherwise Eglot stops waiting for its server at any other output.
           (eglot-sync-connect t)
           (server (apply (intern "eglot") (funcall (intern "eglot--guess-contact")))))
      (unwind-protect
          (funcall body (lambda (command)
                          (gemini-test-turn (gemini-test-call "emacs_command" :command command))))
        (ignore-errors (funcall (intern "eglot-shutdown") server))))))

(gemini-deftest gemini-diagnostics-come-from-real-language-servers
    ("a.c" "int main(void) { return missing; }\n" "a.py" "print(missing)\n")
  (dolist (name '("a.c" "a.py"))
    (gemini-test-with-eglot
     name (lambda (ask)
            (let ((command (format "(diagnostics %S)" name)))
              (should (string-match-p ":1: .*missing" (funcall ask command)))
              (search-forward "missing")
              (replace-match "0")
              ;; Eglot sends an edit when Emacs is idle, which in batch mode it never is.
              (gemini-test-wait (lambda () (bound-and-true-p eglot--change-idle-timer)))
              (mapc #'timer-event-handler timer-idle-list)
              (should (string-search "checked, and there are none" (funcall ask command))))))))

(gemini-deftest gemini-a-language-server-is-asked-and-gives-way-to-a-key
    ("a.c" "int one(void) { return 1; }\nint main(void) { return one(); }\n"
     "a.py" "def one(): return 1\nprint(one())\n")
  (dolist (name '("a.c" "a.py"))
    (gemini-test-with-eglot
     name (lambda (ask)
            (pcase-dolist (`(,form ,expected) '(("(definitions %S 2 \"one\")" "\\`a\\.\\w+:1: ")
                                                ("(references %S 1 \"one\")" "^a\\.\\w+:2: ")
                                                ("(outline %S)" "one: line 1")))
              (let ((gemini--deadline (+ (float-time) 60))
                    (unread-command-events (list ?x)))
                (should (eq (car (gemini--dispatch (format form name) gemini-test-root)) 'later)))
              (should (string-match-p expected (funcall ask (format form name)))))))))

(gemini-deftest gemini-rewind-takes-back-a-turn-and-returns-its-prompt ("a.txt" (gemini-test-lines))
  (gemini-test-say "First." (gemini-test-edit "a.txt" "line 2." "two") "Done.")
  (gemini-test-say "Second." (gemini-test-edit "a.txt" "line 20." "twenty") "Done.")
  (gemini-test-say "/rewind")
  (gemini-test-see "Took back")
  (should (string-suffix-p "\n> Second." (buffer-string)))
  (should (= (point) (point-max)))
  (gemini-test-keys "C-c j i !")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 2 "two"))))

(gemini-deftest gemini-an-image-goes-with-the-prompt-or-the-prompt-stays ("../shot.png" "\211PNG")
  (gemini-attach "../shot.png")
  (gemini-test-say "What is this?" "A cat.")
  (should (string-search "\"data\":\"iVBORw==\"" (gemini-test-read "../requests")))
  (gemini-test-say "And @missing.png")
  (gemini-test-see "Not sent")
  (should (string-suffix-p "\n> And @missing.png" (buffer-string))))

(gemini-deftest gemini-a-part-of-a-path-completes-in-the-minibuffer ("shop/cart.py" "total = 1\n")
  (gemini-test-reply "Seen.")
  (gemini-test-keys "C-c j f @ c a r t TAB RET")
  (gemini-test-settle)
  (should (string-match-p "total = 1[^\0]*@shop/cart.py" (gemini-test-told))))

(gemini-deftest gemini-a-buffer-outside-any-project-asks-which ("../elsewhere/notes" "note\n")
  (gemini--running-conversation)
  (find-file "../elsewhere/notes")
  (gemini-test-reply "Seen.")
  (gemini-test-keys "C-c j f RET" "Read this.")
  (set-buffer "start")
  (gemini-test-settle)
  (should (string-search "<context name=\"notes\">\nnote" (gemini-test-told))))

(gemini-deftest gemini-the-mode-can-be-switched-and-an-approval-answered-from-anywhere ()
  (let ((said nil))
    (cl-letf (((symbol-function 'message) (lambda (&rest words) (push words said))))
      (gemini-set-mode "default")
      (should (equal (gemini-test-wait (lambda () said)) '(("%s" "The mode is default."))))))
  (gemini-test-reply (gemini-test-call "run_shell_command" :command "echo ran") "Done.")
  (gemini-focus-on-buffer "Go.")
  (gemini-test-wait #'gemini--waiting-conversation)
  (cl-letf (((symbol-function 'read-multiple-choice)
             (lambda (prompt choices) (should (string-search "echo ran" prompt)) (car choices))))
    (gemini-test-keys "C-c j y"))
  (gemini-test-settle)
  (should (string-search "• Run echo ran\n  Allowed once.\nran\n" (gemini-test-text))))

(gemini-deftest gemini-comints-keys-work-on-the-transcript ()
  (gemini-test-say "One." "First.")
  (gemini-test-say "Two." "Second.")
  (gemini-test-keys "C-c C-p C-c C-p")
  (should (looking-at "One"))
  (gemini-test-keys "C-c C-n C-c C-o")
  (should (string-suffix-p "First.\n\n> Two.\n\n> " (buffer-string)))
  (gemini-test-keys "C-c M-o")
  (gemini-test-say "Three." "Third.")
  (should (equal (buffer-string) "> Three.\nThird.\n\n> ")))

(gemini-deftest gemini-a-key-that-is-added-after-a-failure-is-found ()
  (let ((process-environment (cons "GEMINI_API_KEY=" process-environment))
        (auth-sources (list (concat gemini-test-base "authinfo"))))
    (gemini-test-say "Go.")
    (gemini-test-see "no API key")
    (gemini-test-settle)
    (gemini-test-write "../authinfo"
                       "machine generativelanguage.googleapis.com password test-key\n")
    (gemini-test-say "Again." "Found.")
    (should (string-search "Found." (gemini-test-text)))))

(provide 'conversation-test)
;;; conversation-test.el ends here
