;;; gemini-walk.el --- Go through a project's hunks, and back  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The order of a review in place, and what its keys do.  Each decision goes to
;; the service at once, so stopping anywhere loses nothing.

;;; Code:

(require 'gemini-proposal)

(cl-defstruct (gemini--walk (:copier nil))
  "A review in place."
  root
  (reviews nil :documentation "The pending reviews, in the order of the walk.")
  (first nil :documentation "The name that this order begins with.")
  (name nil :documentation "The name of the present file.")
  (index 0 :documentation "The number of the present hunk in it.")
  (trail nil :documentation "The `gemini--stride' of each key so far, the last first.")
  (accepted nil :documentation "A path for each accept that stands, to be formatted at the end.")
  (unsaved nil :documentation "The buffer that has taken hunks, and has more to come.")
  (windows nil :documentation "The window configuration to go back to.")
  (visited nil :documentation "The buffers that were made for the walk.")
  (hide #'ignore :documentation "A function that removes what is shown.")
  (release #'ignore :documentation "A function that gives the keys back."))

(cl-defstruct (gemini--stride (:copier nil))
  "What it takes to go back over one key of a walk."
  name index
  (accepts nil :documentation "The journal's steps for what it took, the last first.")
  (dropped nil :documentation "The journal's ids of the revisions that it dropped from.")
  (digest nil :documentation "The digest of the review that it left, if any."))

;;;; The order

(defun gemini--walk-before-p (walk a b)
  "Whether the file named A comes before B in WALK, which wraps around."
  (let ((first (gemini--walk-first walk)))
    (if (eq (string< a first) (string< b first)) (string< a b) (string< b first))))

(defun gemini--walk-refresh (walk)
  "Bring the reviews of WALK up to date."
  (let* ((known (gemini--walk-reviews walk))
         (answer (gemini--ask (gemini--walk-root walk) :reviews :hunks t :quoted t
                              :quick (if known t :json-false)
                              :known (gemini--review-keys known)))
         (reviews (gemini--merge-reviews answer known)))
    (unless (gemini--walk-first walk)
      (let ((here (seq-find (lambda (review)
                              (eq (gemini--walk-visiting walk review) (current-buffer)))
                            reviews)))
        (setf (gemini--walk-first walk) (or (plist-get here :name) "")
              (gemini--walk-name walk) (gemini--walk-first walk))))
    (setf (gemini--walk-reviews walk)
          (seq-sort-by (lambda (review) (plist-get review :name))
                       (apply-partially #'gemini--walk-before-p walk) reviews))))

(defun gemini--walk-visiting (walk review)
  "Return the buffer of the file that REVIEW of WALK would change, if it has one."
  (let ((file (gemini--file (gemini--old-side review :path) (gemini--walk-root walk))))
    (seq-find (lambda (buffer) (equal file (with-current-buffer buffer (gemini--true-name))))
              (buffer-list))))

(defun gemini--count-steps (review)
  "Return how many keys it takes to decide REVIEW."
  (if (plist-get review :conflict) 1 (max 1 (length (plist-get review :hunks)))))

(defun gemini--walk-review (walk)
  "Return the present review of WALK, moving on if it has no hunk left there."
  (let* ((name (gemini--walk-name walk))
         (review (seq-find (lambda (one)
                             (if (equal (plist-get one :name) name)
                                 (< (gemini--walk-index walk) (gemini--count-steps one))
                               (gemini--walk-before-p walk name (plist-get one :name))))
                           (gemini--walk-reviews walk))))
    (when (and review (not (equal (plist-get review :name) name)))
      (setf (gemini--walk-name walk) (plist-get review :name) (gemini--walk-index walk) 0))
    review))

(defun gemini--walk-hunk (walk)
  "Return the present hunk of WALK, or nil if its file is decided whole."
  (let ((review (gemini--walk-review walk)))
    (unless (plist-get review :conflict)
      (nth (gemini--walk-index walk) (plist-get review :hunks)))))

;;;; Moving on

(defun gemini--walk-digest (walk name)
  "Return the digest of the review in WALK of the file called NAME, if it has one."
  (plist-get (seq-find (lambda (review) (equal (plist-get review :name) name))
                       (gemini--walk-reviews walk))
             :digest))

(defun gemini--walk-stride (walk)
  "Return a stride that begins at the present hunk of WALK."
  (make-gemini--stride :name (gemini--walk-name walk) :index (gemini--walk-index walk)))

(defun gemini--walk-skip (walk)
  "Leave the present hunk of WALK pending."
  (push (gemini--walk-stride walk) (gemini--walk-trail walk))
  (cl-incf (gemini--walk-index walk)))

(defun gemini--walk-decide (walk verdict &optional rest)
  "Give VERDICT on the present hunk of WALK, or also on the REST of its file."
  (let* ((stride (gemini--walk-stride walk))
         (whole (and rest (zerop (gemini--walk-index walk))))
         ;; Hunks that were skipped stay pending.
         (count (if (and rest (not whole)) (gemini--walk-steps-left walk) 1)))
    (dotimes (_ count)
      (let ((path (plist-get (gemini--walk-review walk) :path))
            (answer (gemini--walk-send walk verdict whole)))
        (if (equal verdict "accept")
            (progn (push (plist-get answer :step) (gemini--stride-accepts stride))
                   (push path (gemini--walk-accepted walk)))
          (setf (gemini--stride-dropped stride) (plist-get answer :dropped))))
      (cl-pushnew stride (gemini--walk-trail walk))
      (gemini--walk-refresh walk)
      (setf (gemini--stride-digest stride)
            (gemini--walk-digest walk (gemini--stride-name stride))))))

(defun gemini--walk-steps-left (walk)
  "Return how many keys the present file of WALK has left."
  (- (gemini--count-steps (gemini--walk-review walk)) (gemini--walk-index walk)))

(defun gemini--walk-send (walk verdict whole)
  "Give VERDICT on the present hunk of WALK, or its WHOLE file.  Return the answer.
A file is saved only with its last hunk, so that no watcher sees half a change."
  (let* ((review (gemini--walk-review walk))
         (waiting (and gemini-save-on-accept (not whole) (> (gemini--walk-steps-left walk) 1)
                       (equal (plist-get review :kind) "modify")
                       (gemini--walk-visiting walk review))))
    (when (and waiting (equal verdict "accept")) (setf (gemini--walk-unsaved walk) waiting))
    (let ((gemini-save-on-accept (and gemini-save-on-accept (not waiting)))
          ;; Formatted, an accept could not be taken back.
          (gemini-format-function nil))
      (gemini--decide (gemini--walk-root walk)
                      `((,review ,verdict :hunk ,(and (not whole) (gemini--walk-hunk walk)
                                                      (gemini--walk-index walk))))))))

(defun gemini--walk-save (walk &optional review)
  "Save the hunks that WALK has taken, unless they are in the file of REVIEW."
  (let ((buffer (gemini--walk-unsaved walk)))
    (when (and (buffer-live-p buffer)
               (not (and review (eq buffer (gemini--walk-visiting walk review)))))
      (setf (gemini--walk-unsaved walk) nil)
      (with-current-buffer buffer
        (when (buffer-modified-p)
          (condition-case failure
              (progn (gemini--require-one-version) (gemini--put-bytes (gemini--bytes)))
            (error (display-warning 'gemini (format "The hunks that you took are not saved: %s"
                                                    (error-message-string failure))))))))))

;;;; Going back

(defun gemini--walk-undo (walk &optional step)
  "Take back the last accept of WALK, which must be STEP if that is given."
  (let* ((buffer (gemini--walk-unsaved walk))
         (is-unsaved (and (buffer-live-p buffer)
                          (equal (car (gemini--walk-accepted walk))
                                 (gemini--path (with-current-buffer buffer (gemini--true-name))))))
         (gemini-save-on-accept (and gemini-save-on-accept (not is-unsaved))))
    (gemini--undo (gemini--walk-root walk) step)
    (pop (gemini--walk-accepted walk))))

(defun gemini--walk-back (walk)
  "Go back over the last key of WALK, and make what it decided pending again."
  (let ((root (gemini--walk-root walk))
        (stride (or (car (gemini--walk-trail walk)) (user-error "This is the first hunk"))))
    (gemini--walk-refresh walk)
    (when (and (or (gemini--stride-accepts stride) (gemini--stride-dropped stride))
               (not (equal (gemini--stride-digest stride)
                           (gemini--walk-digest walk (gemini--stride-name stride)))))
      (user-error "%s has changed since; see the journal" (gemini--stride-name stride)))
    (while (gemini--stride-accepts stride)
      (gemini--walk-undo walk (car (gemini--stride-accepts stride)))
      (pop (gemini--stride-accepts stride)))
    (when-let* ((ids (gemini--stride-dropped stride)))
      (gemini--announce root (gemini--ask root :restore :ids (vconcat ids))))
    (pop (gemini--walk-trail walk))
    (setf (gemini--walk-name walk) (gemini--stride-name stride)
          (gemini--walk-index walk) (gemini--stride-index stride))))

(provide 'gemini-walk)
;;; gemini-walk.el ends here
